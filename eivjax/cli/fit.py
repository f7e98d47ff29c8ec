"""``eivjax fit``."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

from eivjax.cli.groups import Grouping, run_groups
from eivjax.cli.options import Names, Sampling, refuse_repeats
from eivjax.cli.run import Extra, run
from eivjax.errors import InputError

_OUTLIER = 0.3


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
    population: Literal["normal", "mixture", "fixed"] = "normal",
    components: int | None = None,
    scatter: bool = True,
    scatter_df: float | Literal["learn"] | None = None,
    y_upper: Names = None,
    y_lower: Names = None,
    missing: Literal["refuse", "drop", "infer"] = "refuse",
    x_replicate: Names = None,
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
        population: The law of the true x: a learnt normal or mixture, or fixed by the prior.
        components: Of the mixture, 3 by default.
        scatter: Whether the true points scatter about the line.
        scatter_df: Student-t scatter, with these degrees of freedom, or "learn".
        y_upper: A column that is true where y is an upper limit, once for each y.
        y_lower: The same for lower limits.
        missing: What to do with a row that lacks a value.
        x_replicate: A further measurement of x, from which its error is learnt. With several x,
            give one for each in turn.
        intercept: Whether the line has an intercept.
    """
    from eivjax.io.table import Table
    from eivjax.models.eiv.model import EIVRegression

    sampling, grouping = sampling or Sampling(), grouping or Grouping()
    grouping.check(sampling)
    refuse_repeats(x=x, y=y, covariate=covariate, x_replicate=x_replicate)
    bars, prior = (
        [*(x_err or ()), *(y_err or ()), *(corr or ()), *(y_upper or ()), *(y_lower or ())],
        sampling.priors(),
    )
    data = Table(
        table,
        [*x, *y, *(covariate or ()), *(x_replicate or ())],
        bars,
        grouping.by,
        lenient=bool(grouping.by),
    )

    replicates = [
        (x_replicate or [])[i : i + len(x)] for i in range(0, len(x_replicate or ()), len(x))
    ]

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
                components=components,
                scatter=scatter,
                scatter_df=scatter_df,
                y_upper=data.error_bars(y_upper, "--y-upper", len(y)),
                y_lower=data.error_bars(y_lower, "--y-lower", len(y)),
                missing=missing,
                x_replicates=[data.columns(names) for names in replicates] or None,
                intercept=intercept,
                prior=prior,
            )

    if grouping.by is None:
        return run(model_of(data), sampling, partial(_outliers, data) if scatter_df else None)
    models: dict[str, Any] = {}
    for name, rows in data.groups():
        try:
            models[name] = model_of(rows)
        except InputError as error:
            models[name] = error
    return run_groups(models, sampling, grouping)


def _outliers(data: Any, fit: Any) -> Extra:
    from eivjax.prediction.true_points import true_points

    weights = true_points(fit)["weight"]
    rows = [
        {"row": row + 1, "line": data.line(row), "weight": w}
        for row, w in zip(weights.index, weights, strict=True)
    ]
    low = sorted((row for row in rows if row["weight"] < _OUTLIER), key=lambda row: row["weight"])
    listed = ", ".join(f"line {row['line']} ({row['weight']:.2g})" for row in low[:10])
    more = f", and {len(low) - 10} more" * (len(low) > 10)
    return Extra(
        ["", f"Rows with a weight under {_OUTLIER}: {listed or 'none'}{more}."], {"weights": rows}
    )
