"""``eivjax demo``."""

from importlib.resources import as_file, files

import eivjax
from eivjax.cli import text
from eivjax.cli.fit import fit
from eivjax.cli.measuring import Measuring
from eivjax.cli.options import Sampling
from eivjax.formatting import summary_rows

_START_SWEEPS = 200


def demo(*, sampling: Sampling | None = None) -> int:
    """Fit the thermometry table of Burr et al., and then differentiate its Gibbs chains."""
    text.tell("eivjax fit thermometry.csv --x x --y y --x-err x_err --y-err y_err")
    with as_file(files("eivjax") / "datasets" / "thermometry.csv") as path:
        bars = Measuring(x_err=["x_err"], y_err=["y_err"])
        status = fit(path, x=["x"], y=["y"], measuring=bars, sampling=sampling)
    if status == 0 and not (sampling and sampling.json):
        _show_gibbs(sampling or Sampling())
    return status


def _show_gibbs(options: Sampling) -> None:
    text.show(
        "\nThat was the quick answer. Next, JAX compiles the Gibbs sampler, and differentiates "
        "its chains in forward mode (--sampler gibbs). The first time, that takes some seconds.\n"
    )
    x, y, x_err, y_err = (eivjax.datasets.thermometry()[n] for n in ("x", "y", "x_err", "y_err"))
    model = eivjax.EIVRegression(x, y, x_err=x_err, y_err=y_err, prior=options.priors())
    gibbs = eivjax.sample(model, sampler="gibbs", precision=0.04, seed=options.seed)
    chains, draws = gibbs.shape
    lines = [
        f"Gibbs sampler: {chains} chains of {draws:,} draws. The burn-in was tuned to "
        f"{gibbs.burn_in:,} sweeps, after which no chain remembers its start.",
        "",
        *text.aligned(summary_rows(gibbs.summary())),
    ]
    text.show("\n".join(lines))
    found = eivjax.sensitivity(gibbs, "pathwise", wrt=model.hypers.usual)
    text.show("\n".join(["", *text.sensitivities(found)]))
    largest = eivjax.start_sensitivity(model, sweeps=_START_SWEEPS, seed=options.seed).maximum()
    shown = largest.max(axis=1).iloc[[0, 4, 19, 49, _START_SWEEPS - 1]]
    rows = [[str(sweep), f"{value:.1e}"] for sweep, value in shown.items()]
    title = "\nThe largest derivative of a draw with respect to its starting values:"
    text.show("\n".join([title, *text.aligned([["sweep", "derivative"], *rows])]))
    text.warn(gibbs.warnings + found.warnings)
