"""``eivjax predict`` and ``eivjax calibrate``: new rows, given a saved fit."""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from warnings import catch_warnings

from cyclopts import Parameter

import eivjax
from eivjax.cli import text
from eivjax.cli.fitted_scale import FittedScale, fitted_scale
from eivjax.cli.json_output import dumps
from eivjax.cli.options import Names, Switch
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.cli.run import NOT_CONVERGED
from eivjax.cli.saved import open_fit
from eivjax.errors import InputError, ResultWarning
from eivjax.files import check_output
from eivjax.formatting import rounded
from eivjax.io.export import check_table_path, write_table

if TYPE_CHECKING:
    import pandas as pd

    from eivjax.io.table import Table
    from eivjax.protocol.forecast import Predictor


def _predictor(fit: eivjax.Fit) -> Predictor:
    assert fit.model.predictor is not None
    return fit.model.predictor


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class NewRows:
    covariate: Names = None
    """The covariates' columns, if their names are not the fit's."""
    group: str | None = None
    """For a fit with groups: a column, or one group's label. Without either, a new group."""
    segment: int | None = None
    """Of a changepoint model, 1 or 2."""
    logged: Switch = False
    """The new values are logarithms already. By default, any that the fit took is taken."""
    output: Path | None = None
    """A .csv or .parquet file for the results."""
    json: Switch = False
    """Print the results as JSON."""

    def open(self, saved: Path, table: Path | None) -> eivjax.Fit:
        if self.output:
            check_table_path(self.output)
            check_output(self.output, table)
        return open_fit(saved)

    def arguments(self, fit: eivjax.Fit, data: Table) -> dict[str, Any]:
        from eivjax.io.covariates import covariates

        predictor = _predictor(fit)
        fitted = predictor.covariates
        titles = fitted.titles if fitted else ()
        needed = [
            title for title in titles if title not in predictor.derived or data.matches(title)
        ]
        names = self.covariate or needed
        groups = self._groups(fit, data)
        return {
            "covariates": covariates(data, names, fitted),
            "segment": self.segment,
            "groups": groups,
        }

    def _groups(self, fit: eivjax.Fit, data: Table) -> Any:
        if (grouped := fit.model.grouped) is None:
            if self.group is not None:
                raise InputError("the fit has no groups. Leave out --group.")
            return None
        asked = grouped.labels.title if self.group is None else self.group
        if data.matches(asked) and self.group not in grouped.labels.names:
            data.notes[f"took each row's group from {asked!r}, where none means a new one"] = None
            new = data.labels(asked)
            return [new.names[int(code)] if code >= 0 else None for code in new.codes]
        if self.group is None:
            data.notes["these figures are for a new group (--group)"] = None
        return self.group

    def give(
        self, found: pd.DataFrame, data: Table, lines: list[str], key: str, **more: object
    ) -> None:
        tidy = found.rename_axis(["row", *found.index.names[1:]]).reset_index()
        if names := data.row_names:
            tidy.insert(1, "label", [names[row] for row in tidy["row"]])
        warnings = [*data.warnings, *found.attrs["warnings"]]
        if self.output:
            write_table(tidy, self.output)
        result = {"rows": len(data), **more, key: tidy.to_dict("records"), "warnings": warnings}
        text.show(dumps(result) if self.json else "\n".join(lines))
        text.warn(warnings)


def _keeping_fitted_labels(how: ReadingErrors, fit: eivjax.Fit) -> ReadingErrors:
    """A word such as None that names one of the fit's groups names it in the new rows too."""
    from eivjax.io.labels import missing_words

    if fit.model.grouped is None:
        return how
    words = missing_words(fit.model.grouped.labels.names)
    return replace(how, keep_label=[*(how.keep_label or ()), *words])


def _new_y_err(data: Table, given: Names, scale: FittedScale) -> Any:
    """The errors of a new y, which has no value yet. They are on the scale of the fitted y."""
    import numpy as np

    from eivjax.io.bars import read_bars
    from eivjax.io.error_units import ONE_SIGMA, Subject
    from eivjax.io.matching import matched_to_columns

    if not given:
        return None
    if len(given) != len(scale.titles):
        raise InputError(f"expected {len(scale.titles)} of --y-err, and got {len(given)}.")
    given = matched_to_columns(data, given, scale.source_names, "--y-err")
    absolute = []
    relative = []
    for flag, title, logged, unit in zip(given, *scale[1:], strict=True):
        subject = Subject(title, np.ones(len(data)), "" if logged else unit)
        error_unit = data.unit(data.find(flag)) if data.matches(flag) else ""
        if logged and error_unit not in ("", "%", "1", "dex"):
            raise InputError(
                f"column {flag!r} is in {error_unit}, and the fit is of {title}. A new y has no "
                "value to carry that over with: give --y-err as a percentage, or in dex."
            )
        bars = read_bars(data, flag, subject, ONE_SIGMA)
        if bars.unequal:
            raise InputError(
                "the error bars of a new y must be equal. Give one column, or a number."
            )
        if logged and bars.upper.any():
            data.note(f"took --y-err as the error of {title}, in dex")
        # A percentage of y is a constant error in its logarithm.
        absolute.append(np.hypot(bars.upper, bars.share / np.log(10)) if logged else bars.upper)
        relative.append(0 * bars.share if logged else bars.share)
    if not np.any(relative):
        return np.column_stack(absolute)
    return eivjax.Errors(np.column_stack(absolute), relative=np.column_stack(relative))


def predict(
    saved: Path,
    table: Source,
    /,
    *,
    x: Names = None,
    x_err: Names = None,
    x_corr: Names = None,
    x_cov: Names = None,
    y_err: Names = None,
    kind: Literal["observation", "line"] = "observation",
    new: NewRows | None = None,
    reading: ReadingErrors | None = None,
) -> int:
    """Predict y for new rows, from a saved fit.

    Args:
        saved: A file that --save wrote.
        table: The new rows.
        x: The columns of x, in the fit's order, if their names are not the fit's.
        x_err: The new x's standard deviations: a column or a number, once for each x. Without
            them, x is taken as exact.
        x_corr: The correlation of two x's errors: a column or a number, once for each pair.
        x_cov: In place of --x-corr, their covariance.
        y_err: The standard deviations of the new y: a column, a number or 5%.
        kind: A new observation, with the scatter, or the line alone.
    """
    from eivjax.io.correlations import within_side
    from eivjax.io.measured import Style

    new, how = new or NewRows(), reading or ReadingErrors()
    fit = new.open(saved, table)
    fitted = _predictor(fit)
    how = _keeping_fitted_labels(how, fit)
    x = x or list(fitted.x.titles)
    if how.log_y or how.y_err_kind or how.y_sigmas or (y_err and how.style("y") != Style()):
        raise InputError(
            "there is no new y: give --y-err as a standard deviation, in the fit's units."
        )
    with how.opened(table, *x) as data, catch_warnings(action="ignore", category=ResultWarning):
        xs = fitted_scale(fit, "x", fitted.x).read(data, how, x, x_err, new.logged)
        found = eivjax.predict(
            fit,
            xs.values,
            kind=kind,
            y_err=_new_y_err(data, y_err, fitted_scale(fit, "y", fitted.y)),
            **within_side(data, "x", xs, xs.errors, x_corr, x_cov),
            **new.arguments(fit, data),
        )
    if origin := fitted.x.origin:
        text.tell(f"note: the fit counts {fitted.x.titles[0]!r} in days from {origin}")
    new.give(found, data, text.predictions(found, data.row_names), "predictions", kind=kind)
    return 0 if fit.converged else NOT_CONVERGED


def calibrate(
    saved: Path,
    /,
    *readings: Source,
    y: Names = None,
    y_err: str | None = None,
    within: str | None = None,
    new: NewRows | None = None,
    reading: ReadingErrors | None = None,
) -> int:
    """Find the true x behind new readings of y, from a saved fit.

    Args:
        saved: A file that --save wrote.
        readings: One or more numbers, or a table of them.
        y: The table's column of readings, if its name is not the fit's. Without a table, a reading.
        y_err: The readings' standard deviation: a column, a number or 5%.
        within: For a curve, the range of x in which to look, as LOW,HIGH.
    """
    from eivjax.inputs.dates import time_texts, times_at
    from eivjax.io.cells import looks_numeric

    new, how, words = new or NewRows(), reading or ReadingErrors(), list(map(str, readings))
    numbers = [*words, *(y or [])]
    typed = bool(numbers) and all(map(looks_numeric, numbers))
    if not typed and (len(words) != 1 or len(y or []) > 1):
        raise InputError(
            "give the readings as numbers, as in: calibrate FIT.nc 12.5, or one table."
        )
    if typed and any("," in number for number in numbers):
        raise InputError("write each reading with a decimal point, and a space between readings.")
    ends: Any = None if within is None else within.split(",")
    fit = new.open(saved, None if typed else readings[0])
    fitted = _predictor(fit)
    how = _keeping_fitted_labels(how, fit)
    name = "reading" if typed else (y or fitted.y.titles)[0]
    source = io.StringIO("\n".join([name, *numbers])) if typed else readings[0]
    with how.opened(source, name) as data, catch_warnings(action="ignore", category=ResultWarning):
        ys = fitted_scale(fit, "y", fitted.y).read(data, how, [name], y_err, new.logged)
        found = eivjax.calibrate(
            fit,
            ys.values,
            y_err=ys.errors,
            within=ends,
            **new.arguments(fit, data),
        )
    found.insert(0, "reading", ys.values.values[:, 0])
    title = f"The true {fitted.x.titles[0]} behind each reading of {fitted.y.titles[0]}"
    if origin := fitted.x.origin:
        found["date"] = time_texts(times_at(origin, found["q50"].to_numpy()))
    lines = [f"{title}{f', in days from {origin}' if origin else ''}:", "", *_solved(found, data)]
    new.give(found, data, lines, "calibrations", origin=origin)
    return 0 if fit.converged else NOT_CONVERGED


def _solved(found: pd.DataFrame, data: Table) -> list[str]:
    dated = "date" in found
    rows = [["row", "reading", "median", "2.5%", "97.5%", "mcse", *(["date"] if dated else [])]]
    names = data.row_names or map(str, range(1, len(found) + 1))
    for name, row in zip(names, found.to_dict("records"), strict=True):
        ends, sd = [row[q] for q in ("q50", "q2.5", "q97.5")], (row["q97.5"] - row["q2.5"]) / 4
        cells = [str(end) if abs(end) == float("inf") else rounded(end, sd) for end in ends]
        error = f"{row['mcse']:.2g}" if row["mcse"] >= 0 else "-"
        rows.append([name, f"{row['reading']:g}", *cells, error, *([row["date"]] if dated else [])])
    return text.aligned(rows)
