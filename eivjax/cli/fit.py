"""``eivjax fit``."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal

import eivjax
from eivjax.cli.groups import Grouping, run_groups
from eivjax.cli.options import Names, Sampling, read_bound_flags, refuse_repeats
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.cli.run import Extra, run
from eivjax.errors import InputError

if TYPE_CHECKING:
    from eivjax.io.table import Table
    from eivjax.protocol.model import Model

_OUTLIER = 0.3


def fit(
    table: Source,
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
    bound: Names = None,
    reading: ReadingErrors | None = None,
    sampling: Sampling | None = None,
    grouping: Grouping | None = None,
) -> int:
    """Fit a regression to a table with error bars.

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: A noisy predictor's column. Repeat it for several.
        y: A response's column. Repeat it for several.
        x_err: The error bars of x, once for each x: a column, two as LOWER,UPPER, a number or 5%.
        y_err: The same for y.
        corr: The correlation of the x and y errors: a column or a number, once for each pair.
        covariate: An exactly known predictor's column. Repeat it for several.
        errors: Whether x measures the true x (classical), or the true x scatters about it.
        population: The law of the true x: a learnt normal or mixture, or fixed by the prior.
        components: Of the mixture, 3 by default.
        scatter: Whether the true points scatter about the line.
        scatter_df: Student-t scatter, with these degrees of freedom, or "learn".
        y_upper: A column that is true where y is an upper limit, or COLUMN=WORD. Once for each y.
        y_lower: The same for lower limits.
        missing: What to do with a row that lacks a value.
        x_replicate: A further measurement of x, from which its error is learnt. With several x,
            give one for each in turn.
        intercept: Whether the line has an intercept.
        bound: A coefficient's bounds, as NAME=LOW,HIGH, repeated. slope=0, keeps the slope
            positive, and slope=1,1 fixes it.
    """
    import numpy as np

    from eivjax.io import measured
    from eivjax.models.eiv.model import EIVRegression

    sampling = sampling or Sampling()
    grouping = grouping or Grouping()
    how = reading or ReadingErrors()
    grouping.check(sampling)
    refuse_repeats(x=x, y=y, covariate=covariate, x_replicate=x_replicate)
    prior, bounds, more = sampling.priors(), read_bound_flags(bound), x_replicate or []
    repeats = [more[i : i + len(x)] for i in range(0, len(more), len(x))]

    def model_of(data: Table) -> EIVRegression:
        with data.locating():
            xs, ys = how.side(data, "x", x, x_err), how.side(data, "y", y, y_err, limits=True)
            upper = measured.limit_flags(data, y_upper, "--y-upper", len(y), 1)
            lower = measured.limit_flags(data, y_lower, "--y-lower", len(y), -1)
            signs = np.stack([ys.limits, upper, lower])
            return EIVRegression(
                xs.values,
                ys.values,
                x_err=xs.errors,
                y_err=ys.errors,
                corr=measured.one_each(data, corr, "--corr", len(x) * len(y)),
                covariates=measured.covariates(data, covariate),
                errors=errors,
                population=population,
                components=components,
                scatter=scatter,
                scatter_df=scatter_df,
                y_upper=(signs > 0).any(axis=0) if signs.any() else None,
                y_lower=(signs < 0).any(axis=0) if signs.any() else None,
                missing=missing,
                x_replicates=[measured.exact(data, names, how.log_x) for names in repeats] or None,
                intercept=intercept,
                bounds=bounds,
                prior=_with_columns(prior, data, len(x)),
            )

    with how.opened(table, *x, *y) as data:
        if grouping.by is None:
            model = model_of(data)
        else:
            groups = data.groups(grouping.by)
            models = {name: _model_or_refusal(model_of, rows) for name, rows in groups}
    if grouping.by is not None:
        return run_groups(models, sampling, grouping, list(data.warnings))
    return run(model, sampling, data, partial(_outliers, data) if scatter_df else None)


def _with_columns(prior: dict[str, object], data: Table, width: int) -> dict[str, object]:
    """Where a row's own prior is text, it names a column for each x."""
    from eivjax.io.measured import one_each
    from eivjax.models.eiv.row_priors import NAMES

    found = dict(prior)
    for name in NAMES:
        if isinstance(text := prior.get(name), str):
            columns = [text] if data.matches(text) else text.split(",")
            found[name] = one_each(data, columns, f"--prior {name}", width)
    return found


def _model_or_refusal(build: Callable[[Table], Model], rows: Table) -> Model | InputError:
    try:
        return build(rows)
    except InputError as error:
        return error


def _outliers(data: Table, fit: eivjax.Fit) -> Extra:
    weights = eivjax.true_points(fit)["weight"]
    rows = [
        {"row": row + 1, "line": int(data.lines[row]), "weight": w}
        for row, w in zip(weights.index, weights, strict=True)
    ]
    low = sorted((row for row in rows if row["weight"] < _OUTLIER), key=lambda row: row["weight"])
    listed = ", ".join(f"line {row['line']} ({row['weight']:.2g})" for row in low[:10])
    more = f", and {len(low) - 10} more" if len(low) > 10 else ""
    sentence = f"Rows with a weight under {_OUTLIER}: {listed or 'none'}{more}."
    return Extra(["", sentence], {"weights": rows})
