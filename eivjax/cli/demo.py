"""``eivjax demo``."""

from importlib.resources import as_file, files

from eivjax.cli.fit import fit
from eivjax.cli.options import Sampling
from eivjax.cli.text import tell


def demo(*, sampling: Sampling | None = None) -> int:
    """Fit the thermometry table of Burr et al., which has error bars on both axes."""
    tell("eivjax fit thermometry.csv --x x --y y --x-err x_err --y-err y_err")
    with as_file(files("eivjax") / "datasets" / "thermometry.csv") as path:
        return fit(path, x=["x"], y=["y"], x_err=["x_err"], y_err=["y_err"], sampling=sampling)
