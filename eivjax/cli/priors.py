"""``eivjax what-if`` and ``eivjax breaking-point``: a saved fit under other priors or rows."""

from pathlib import Path

import eivjax
from eivjax.cli import text
from eivjax.cli.json_output import dumps
from eivjax.cli.options import Names, Sampling, Switch
from eivjax.cli.run import NOT_CONVERGED
from eivjax.cli.saved import open_fit
from eivjax.formatting import rounded


def what_if(
    saved: Path, /, *, prior: list[str], refit: Switch = False, json: Switch = False
) -> int:
    """Give a saved fit's estimates under another prior, or with its error bars scaled.

    Args:
        saved: A file that --save wrote.
        prior: A hyperparameter to change, as NAME=VALUE, repeated: slope_var=1 or y_err_scale=2.
        refit: Sample the new posterior afresh, which suits a change of any size.
        json: Print the results as JSON.
    """
    changes, fit = Sampling(prior=prior).priors(), open_fit(saved)
    found = eivjax.what_if(fit, changes, refit=refit)
    table, before = found.summary(), fit.summary()["mean"]
    warnings = [warning.replace("Pass refit=True", "Add --refit") for warning in found.warnings]
    if json:
        result = {"rows": fit.model.rows, "prior": changes, "method": found.method}
        result |= {"reliable": found.reliable, "parameters": table, "warnings": warnings}
        text.show(dumps(result))
    else:
        rows = [["", "mean before", "mean", "sd", "2.5%", "97.5%", "mcse", "shift"]]
        for label, row in table.iterrows():
            located = before[str(label)], *row[["mean", "sd", "q2.5", "q97.5"]]
            cells = [rounded(value, row["sd"]) for value in located]
            rows.append([str(label), *cells, f"{row['mcse']:.2g}", rounded(row["shift"], 1)])
        title = (
            f"With {', '.join(prior)} ({found.method}){'' if found.reliable else '. NOT RELIABLE'}."
        )
        legend = "The shift is that of the mean, in standard deviations of the saved fit."
        text.show("\n".join([title, "", *text.aligned(rows), "", legend]))
    text.warn(warnings)
    return 0 if found.reliable else NOT_CONVERGED


def breaking_point(
    saved: Path,
    parameter: str | None = None,
    *,
    value: float = 0.0,
    level: float = 0.95,
    wrt: Names = None,
    max_distance: float = 5.0,
    json: Switch = False,
) -> int:
    """Find the nearest prior, or the fewest rows, that reverse whether an interval holds a value.

    Args:
        saved: A file that --save wrote.
        parameter: By default the slope, or a curve's first parameter.
        value: The value that the interval includes or excludes.
        level: The probability of the central interval.
        wrt: A hyperparameter that may move, repeated. By default, all but the error bars' factors.
            Or rows, to remove rows instead.
        max_distance: How far a prior may be. A step of 1 doubles a scale, or moves a mean by one
            standard deviation.
        json: Print the results as JSON.
    """
    from eivjax.runs.summary import main_labels

    fit = open_fit(saved)
    parameter = parameter or main_labels(fit.model, 1)[0]
    found = eivjax.breaking_point(
        fit, parameter, value, level=level, wrt=wrt, max_distance=max_distance
    )
    names = "overturned", "distance", "prior", "interval", "message", "warnings"
    result = {"rows": fit.model.rows, "parameter": parameter, "value": value, "level": level}
    rows = [[name, f"{setting:.6g}"] for name, setting in found.prior.items()]
    lines = [found.message, *(["", *text.aligned([["That prior", ""], *rows])] if rows else [])]
    result |= {name: getattr(found, name) for name in names}
    result["removed_rows"] = [row + 1 for row in found.rows]
    text.show(dumps(result) if json else "\n".join(lines))
    text.warn(found.warnings)
    return 0 if found.fit.converged else NOT_CONVERGED
