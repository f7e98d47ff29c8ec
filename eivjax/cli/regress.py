"""``eivjax regress``."""

from pathlib import Path

from eivjax.cli.options import Names, Sampling, refuse_repeats
from eivjax.cli.run import run


def regress(
    table: Path,
    /,
    *,
    x: list[str],
    y: str,
    covariate: Names = None,
    df: float | None = None,
    intercept: bool = True,
    sampling: Sampling | None = None,
) -> int:
    """Fit a regression on exact predictors, with normal or Student-t errors.

    Args:
        table: A CSV file with a header line.
        x: A predictor's column. Repeat it for several.
        y: The response's column.
        covariate: A further predictor, reported as coef. Repeat it for several.
        df: Use Student-t errors with these degrees of freedom.
        intercept: Whether the line has an intercept.
    """
    from eivjax.io.table import Table
    from eivjax.models.linear.model import LinearRegression, StudentTRegression

    sampling = sampling or Sampling()
    refuse_repeats(x=x, y=[y], covariate=covariate)
    data, prior = Table(table, [*x, y, *(covariate or ())]), sampling.priors()
    columns, covariates = (data.columns(x), data.columns([y])), data.columns(covariate)
    with data.locating():
        model = (
            LinearRegression(*columns, covariates=covariates, intercept=intercept, prior=prior)
            if df is None and "df" not in prior
            else StudentTRegression(
                *columns, df=df, covariates=covariates, intercept=intercept, prior=prior
            )
        )
    return run(model, sampling)
