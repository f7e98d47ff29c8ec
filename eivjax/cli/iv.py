"""``eivjax iv``."""

from pathlib import Path

from eivjax.cli.options import Names, Sampling, refuse_repeats
from eivjax.cli.run import run


def iv(
    table: Path,
    /,
    *,
    x: str,
    y: str,
    instrument: list[str],
    covariate: Names = None,
    intercept: bool = True,
    sampling: Sampling | None = None,
) -> int:
    """Fit an instrumental-variable regression.

    Args:
        table: A CSV file with a header line.
        x: The column of the predictor that is correlated with the response's error.
        y: The response's column.
        instrument: A column that moves x, and reaches y only through it. Repeat it for several.
        covariate: A predictor of both x and y. Repeat it for several.
        intercept: Whether the two equations have intercepts.
    """
    from eivjax.io.table import Table
    from eivjax.models.joint.model import JointRegression

    sampling = sampling or Sampling()
    refuse_repeats(x=[x], y=[y], instrument=instrument, covariate=covariate)
    data = Table(table, [x, y, *instrument, *(covariate or ())])
    with data.locating():
        model = JointRegression(
            data.columns([x]),
            data.columns([y]),
            instruments=data.columns(instrument),
            covariates=data.columns(covariate),
            intercept=intercept,
            prior=sampling.priors(),
        )
    return run(model, sampling)
