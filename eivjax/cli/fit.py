"""``eivjax fit``."""

from pathlib import Path
from typing import Any, Literal

from eivjax.cli.groups import Grouping, run_groups
from eivjax.cli.options import Names, Sampling, refuse_repeats
from eivjax.cli.run import run
from eivjax.errors import InputError


def fit(
    table: Path,
    /,
    *,
    x: list[str],
    y: list[str],
    x_err: Names = None,
    y_err: Names = None,
    corr: Names = None,
    covariate: Names = None,
    errors: Literal["classical", "berkson"] = "classical",
    population: Literal["normal", "fixed"] = "normal",
    scatter: bool = True,
    intercept: bool = True,
    sampling: Sampling | None = None,
    grouping: Grouping | None = None,
) -> int:
    """Fit a regression to a table with error bars.

    Args:
        table: A CSV file with a header line.
        x: A noisy predictor's column. Repeat it for several.
        y: A response's column. Repeat it for several.
        x_err: The standard deviations of x: a column or a number, once for each x.
        y_err: The same for y.
        corr: The correlation of the x and y errors: a column or a number, once for each pair.
        covariate: An exactly known predictor's column. Repeat it for several.
        errors: Whether x measures the true x (classical), or the true x scatters about it.
        population: The law of the true x: learnt, or fixed by the prior.
        scatter: Whether the true points scatter about the line.
        intercept: Whether the line has an intercept.
    """
    from eivjax.io.table import Table
    from eivjax.models.eiv.model import EIVRegression

    sampling, grouping = sampling or Sampling(), grouping or Grouping()
    grouping.check(sampling)
    refuse_repeats(x=x, y=y, covariate=covariate)
    bars, prior = [*(x_err or ()), *(y_err or ()), *(corr or ())], sampling.priors()
    data = Table(table, [*x, *y, *(covariate or ())], bars, grouping.by, lenient=bool(grouping.by))

    def model_of(data: Table) -> EIVRegression:
        with data.locating():
            return EIVRegression(
                data.columns(x),
                data.columns(y),
                x_err=data.error_bars(x_err, "--x-err", len(x)),
                y_err=data.error_bars(y_err, "--y-err", len(y)),
                corr=data.error_bars(corr, "--corr", len(x) * len(y)),
                covariates=data.columns(covariate),
                errors=errors,
                population=population,
                scatter=scatter,
                intercept=intercept,
                prior=prior,
            )

    if grouping.by is None:
        return run(model_of(data), sampling)
    models: dict[str, Any] = {}
    for name, rows in data.groups():
        try:
            models[name] = model_of(rows)
        except InputError as error:
            models[name] = error
    return run_groups(models, sampling, grouping)
