"""``eivjax compare``."""

import math
from pathlib import Path
from warnings import catch_warnings

import eivjax
from eivjax.cli import text
from eivjax.cli.json_output import dumps
from eivjax.cli.options import Switch
from eivjax.cli.run import NOT_CONVERGED
from eivjax.errors import InputError, ResultWarning

_SHOWN = {
    "log evidence": ("log_evidence", "log_evidence_mcse"),
    "less the best": ("evidence_difference", "evidence_difference_mcse"),
    "LOO": ("loo", "loo_se"),
    "less the best ": ("loo_difference", "loo_difference_se"),
}


def compare(*saved: Path, json: Switch = False) -> int:
    """Compare saved fits of the same data, by their evidence and by leaving out each row (LOO).

    Args:
        saved: Two or more files that --save wrote.
        json: Print the results as JSON.
    """
    if len(set(saved)) < 2:
        raise InputError("give two or more different fits, as in: eivjax compare line.nc curve.nc")
    fits = {str(path): eivjax.load(path) for path in saved}
    with catch_warnings(action="ignore", category=ResultWarning):
        table = eivjax.compare(fits)
    warnings = table.attrs["warnings"]
    rows = [
        [str(name), *(_cell(row[value], row[error]) for value, error in _SHOWN.values())]
        for name, row in table.iterrows()
    ]
    lines = [
        *text.aligned([["", *_SHOWN], *rows]),
        "Higher is better. The evidence has its Monte Carlo error, and LOO its standard error.",
    ]
    text.show(dumps({"fits": table, "warnings": warnings}) if json else "\n".join(lines))
    text.warn(warnings)
    return 0 if all(fit.converged for fit in fits.values()) else NOT_CONVERGED


def _cell(value: float, error: float) -> str:
    return "-" if math.isnan(value) else f"{value:z.2f} +/- {error:.2f}"
