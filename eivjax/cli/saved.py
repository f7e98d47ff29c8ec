"""``eivjax report`` and ``eivjax predict``, which work on a saved fit."""

from pathlib import Path
from typing import Literal
from warnings import catch_warnings

import eivjax
from eivjax.cli import text
from eivjax.cli.json_output import dumps
from eivjax.cli.options import Names, Switch
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.cli.run import NOT_CONVERGED
from eivjax.errors import InputError, ResultWarning
from eivjax.files import check_output
from eivjax.io.export import check_table_path, write_table


def report(saved: Path, /, *, output: Path | None = None) -> int:
    """Write the HTML report of a saved fit.

    Args:
        saved: A file that --save wrote.
        output: The page. By default it is beside the fit, and ends in .html.
    """
    output = output or saved.with_suffix(".html")
    check_output(output, saved)
    fit = eivjax.load(saved)
    text.show(f"Report: {eivjax.report(fit, output).resolve()}")
    return 0 if fit.converged else NOT_CONVERGED


def predict(
    saved: Path,
    table: Source,
    /,
    *,
    x: Names = None,
    x_err: Names = None,
    y_err: Names = None,
    covariate: Names = None,
    kind: Literal["observation", "line"] = "observation",
    segment: int | None = None,
    output: Path | None = None,
    reading: ReadingErrors | None = None,
    json: Switch = False,
) -> int:
    """Predict y for new rows, from a saved fit.

    Args:
        saved: A file that --save wrote.
        table: The new rows.
        x: The columns of x, in the fit's order, if their names are not the fit's.
        x_err: The new x's standard deviations: a column or a number, once for each x. Without
            them, x is taken as exact.
        y_err: The same for the new y.
        covariate: The covariates' columns, if their names are not the fit's.
        kind: A new observation, with the scatter, or the line alone.
        segment: Of a changepoint model, 1 or 2.
        output: A .csv or .parquet file for the predictions.
        json: Print the results as JSON.
    """
    from eivjax.io.measured import Style, covariates, one_each

    if output:
        check_table_path(output)
        check_output(output, table)
    fit = eivjax.load(saved)
    if (fitted := fit.model.predictor) is None:
        raise InputError(
            f"{saved} is the fit of your own code, which a file cannot hold. To predict from a "
            "curve's function, open the file in Python with load(path, model=...)."
        )
    x = x or list(fitted.x.titles)
    covariate = covariate or (list(fitted.covariates.titles) if fitted.covariates else None)
    how = reading or ReadingErrors()
    if how.log_y or how.y_err_kind or how.y_sigmas or (y_err and how.style("y") != Style()):
        raise InputError(
            "there is no new y: give --y-err as a standard deviation, in the fit's units."
        )
    with how.opened(table, *x) as data, catch_warnings(action="ignore", category=ResultWarning):
        xs = how.side(data, "x", x, x_err)
        found = eivjax.predict(
            fit,
            xs.values,
            kind=kind,
            x_err=xs.errors,
            y_err=one_each(data, y_err, "--y-err", fitted.y.width),
            covariates=covariates(data, covariate),
            segment=segment,
        )
    tidy = found.rename_axis(["row", *found.index.names[1:]]).reset_index()
    warnings = [*data.warnings, *found.attrs["warnings"]]
    if output:
        write_table(tidy, output)
    result = {"rows": len(data), "kind": kind, "predictions": tidy.to_dict("records")}
    text.show(
        dumps(result | {"warnings": warnings}) if json else "\n".join(text.predictions(found))
    )
    text.warn(warnings)
    return 0 if fit.converged else NOT_CONVERGED
