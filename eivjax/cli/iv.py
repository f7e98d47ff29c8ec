"""``eivjax iv``."""

from eivjax.cli.options import Names, Sampling, refuse_repeats
from eivjax.cli.reading import Reading, Source
from eivjax.cli.run import run


def iv(
    table: Source,
    /,
    *,
    x: str,
    y: str,
    instrument: list[str],
    covariate: Names = None,
    intercept: bool = True,
    reading: Reading | None = None,
    sampling: Sampling | None = None,
) -> int:
    """Fit an instrumental-variable regression.

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: The column of the predictor that is correlated with the response's error.
        y: The response's column.
        instrument: A column that moves x, and reaches y only through it. Repeat it for several.
        covariate: A predictor of both x and y. Repeat it for several.
        intercept: Whether the two equations have intercepts.
    """
    from eivjax.io import measured
    from eivjax.io.covariates import covariates
    from eivjax.models.joint.model import JointRegression

    sampling, how = sampling or Sampling(), reading or Reading()
    refuse_repeats(x=[x], y=[y], instrument=instrument, covariate=covariate)
    with how.opened(table, x, y) as data:
        model = JointRegression(
            measured.exact(data, [x], how.log_x, dates=True),
            measured.exact(data, [y], how.log_y),
            instruments=covariates(data, instrument),
            covariates=covariates(data, covariate),
            intercept=intercept,
            prior=sampling.priors(),
        )
    return run(model, sampling, data)
