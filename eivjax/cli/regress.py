"""``eivjax regress``."""

from functools import partial
from typing import Any

from eivjax.cli.options import Names, Sampling, refuse_repeats
from eivjax.cli.reading import Reading, Source
from eivjax.cli.run import run


def regress(
    table: Source,
    /,
    *,
    x: list[str],
    y: str,
    covariate: Names = None,
    df: float | None = None,
    intercept: bool = True,
    reading: Reading | None = None,
    sampling: Sampling | None = None,
) -> int:
    """Fit a regression on exact predictors, with normal or Student-t errors.

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: A predictor's column. Repeat it for several.
        y: The response's column.
        covariate: A further predictor, reported as coef. Repeat it for several.
        df: Use Student-t errors with these degrees of freedom.
        intercept: Whether the line has an intercept.
    """
    from eivjax.io import measured
    from eivjax.io.covariates import covariates
    from eivjax.models.linear.model import LinearRegression, StudentTRegression

    sampling, how = sampling or Sampling(), reading or Reading()
    refuse_repeats(x=x, y=[y], covariate=covariate)
    with how.opened(table, *x, y) as data:
        columns = (
            measured.exact(data, x, how.log_x, dates=True),
            measured.exact(data, [y], how.log_y),
        )
        options: dict[str, Any] = {"intercept": intercept, "prior": sampling.priors()}
        options["covariates"] = covariates(data, covariate)
        student_t = df is not None or "df" in options["prior"]
        build = partial(StudentTRegression, df=df) if student_t else LinearRegression
        model = build(*columns, **options)
    return run(model, sampling, data)
