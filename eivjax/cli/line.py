"""``eivjax line``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from eivjax.cli import text
from eivjax.cli.error_flags import ErrorFlags, warn_of_logarithms
from eivjax.cli.json_output import dumps
from eivjax.cli.options import Switch, refuse_repeats
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.errors import InputError
from eivjax.formatting import rounded
from eivjax.runs.limits import check_tables

if TYPE_CHECKING:
    from pandas import DataFrame

    from eivjax import LineCheck, LineFit


def line(
    table: Source,
    /,
    *,
    x: str,
    y: str,
    x_err: str | None = None,
    y_err: str | None = None,
    corr: str | None = None,
    xy_cov: str | None = None,
    ratio: float | None = None,
    through: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    intercept: bool = True,
    missing: Literal["refuse", "drop"] = "refuse",
    covariance: Literal["york", "observed", "hessian", "delta"] = "york",
    scale_by_mswd: Switch = False,
    points: Switch = False,
    simulate: int | None = None,
    seed: int = 0,
    errors: ErrorFlags | None = None,
    reading: ReadingErrors | None = None,
    json: Switch = False,
) -> int:
    """Fit the maximum-likelihood straight line, with errors on both axes (York, Deming).

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: The predictor's column.
        y: The response's column.
        x_err: The standard deviations of x: a column, a number, 5% or 0.1+5%.
        y_err: The same for y.
        corr: The correlation of the x and y errors: a column or a number.
        xy_cov: In place of --corr, their covariance, before any logarithm.
        ratio: In place of error bars, the variance of the y errors over that of the x errors.
        through: An exact point on the line, as X,Y, after any logarithms.
        intercept: Whether the line has an intercept. Without one, it passes through 0,0.
        missing: What to do with a row that lacks a value.
        covariance: Which covariance gives the standard errors.
        scale_by_mswd: Multiply every variance by the MSWD.
        points: Also give each row's fitted true point.
        simulate: Check the stated errors on this many simulated tables.
        seed: The simulation's seed.
        json: Print the results as JSON.
    """
    from eivjax.io.correlations import between_sides
    from eivjax.line.fit import fit_line

    how = reading or ReadingErrors()
    refuse_repeats(x=[x], y=[y])
    if through is not None and through.count(",") != 1:
        raise InputError(
            f"--through takes X,Y with decimal points, as in 0,0.704, not {through!r}."
        )
    point: Any = None if through is None else tuple(through.split(","))
    if not intercept:
        if through is not None:
            raise InputError("--no-intercept means --through 0,0. Give one of the two.")
        point = (0.0, 0.0)
    if simulate is not None:
        check_tables("simulate", simulate, flags=True)
    with how.opened(table, x, y) as data:
        xs, ys = how.side(data, "x", [x], x_err), how.side(data, "y", [y], y_err)
        warn_of_logarithms(data, xs, ys, "fit")
        correlations = between_sides(
            data, xs, ys, None if corr is None else [corr], None if xy_cov is None else [xy_cov]
        )

        def make(x_errors: Any, y_errors: Any) -> LineFit:
            return fit_line(
                xs.values,
                ys.values,
                x_err=x_errors,
                y_err=y_errors,
                corr=correlations,
                ratio=ratio,
                covariance=covariance,
                scale_by_mswd=scale_by_mswd,
                through=point,
                missing=missing,
            )

        found = (errors or ErrorFlags()).build(make, data, xs, ys)
    check, named = None, how.label is not None
    if simulate is not None:
        check = found.simulate(simulate, seed=seed)
    warnings = [*data.warnings, *found.warnings, *(check.warnings if check else [])]
    if json:
        text.show(dumps(_as_dict(found, points, named, check) | {"warnings": warnings}))
    else:
        parts = [
            _describe(found),
            _points(found, named) if points else [],
            _check(check) if check else [],
        ]
        text.show("\n\n".join("\n".join(part) for part in parts if part))
    text.warn(warnings)
    return 0


def _as_dict(
    found: LineFit, points: bool, named: bool, check: LineCheck | None
) -> dict[str, object]:
    names = "mswd", "chi_square", "p_value", "covariance", "scaled", "cov", "covariances"
    result: dict[str, object] = {"rows": found.rows, "parameters": found.summary()}
    result |= {name: getattr(found, name) for name in (*names, "attenuation", "origin")}
    result["least_squares"] = dict(zip(("intercept", "slope"), found.least_squares, strict=True))
    if points:
        table = found.points()
        places = {"label": table.index} if named else {"row": table.index + 1}
        result["points"] = table.assign(**places).to_dict("records")
    if check:
        result["simulation"] = {n: v for n, v in vars(check).items() if n != "warnings"}
    return result


def _describe(found: LineFit) -> list[str]:
    rows = [["", "estimate", "se", "x errors ignored"]]
    for (name, row), naive in zip(found.summary().iterrows(), found.least_squares, strict=True):
        rows.append([str(name), *(rounded(v, row["se"] / 10) for v in (*row, naive))])
    if found.mswd >= 0:
        scaling = "scaled" if found.scaled else "not scaled"
        misfit = f"MSWD {found.mswd:.4g} (p = {found.p_value:.2g}). The errors are {scaling} by it."
    else:
        misfit = "The errors' size comes from the residuals, so there is no MSWD."
    return [
        f"{found.rows:,} rows. Maximum-likelihood line, with the {found.covariance!r} covariance.",
        *([f"x is in days from {found.origin}."] if found.origin else []),
        "",
        *text.aligned(rows),
        "",
        misfit,
        f"Errors make up {100 * found.attenuation:.2g}% of the variance of x.",
    ]


def _points(found: LineFit, named: bool) -> list[str]:
    rows = [["row", "true x", "se", "true y", "se", "residual"]]
    for row, x, x_se, y, y_se, residual in found.points().itertuples():
        pairs = (x, x_se), (x_se, x_se), (y, y_se), (y_se, y_se)
        rows.append(
            [str(row if named else row + 1), *(rounded(*pair) for pair in pairs), f"{residual:.2f}"]
        )
    return text.aligned(rows)


def _with_errors(titles: list[str], table: DataFrame, mcse: DataFrame) -> list[str]:
    rows = [["", *titles]]
    for name, *pair in zip(table.index, table.values, mcse.values, strict=True):
        cells = [f"{v:.4g} +/- {e:.1g}" if e >= 0 else "-" for v, e in zip(*pair, strict=True)]
        rows.append([name.replace("_", " "), *cells])
    return text.aligned(rows)


def _check(check: LineCheck) -> list[str]:
    variances = ["var intercept", "var slope", "cov", "95% coverage"]
    errors = [name.replace("_", " ") for name in check.accuracy.columns]
    return [
        *_with_errors(variances, check.table, check.mcse),
        "",
        *_with_errors(errors, check.accuracy, check.accuracy_mcse),
        f"The fitted true y miss by {check.true_y_rmse:.3g} +/- {check.true_y_mcse:.1g}, and their "
        f"stated error is {check.true_y_stated:.3g}.",
    ]
