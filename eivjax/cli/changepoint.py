"""``eivjax changepoint``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import eivjax
from eivjax.cli import text
from eivjax.cli.options import Sampling, refuse_repeats
from eivjax.cli.run import Extra, run
from eivjax.formatting import rounded

if TYPE_CHECKING:
    from eivjax import Fit

_MOST_LINES = 8


def changepoint(
    table: Path,
    /,
    *,
    x: str,
    y: str,
    x_err: str | None = None,
    y_err: str | None = None,
    ratio: float | None = None,
    label: str | None = None,
    sampling: Sampling | None = None,
) -> int:
    """Fit a line with errors on both axes that changes once, along the table's rows.

    Args:
        table: A CSV file with a header line.
        x: The predictor's column.
        y: The response's column.
        x_err: The standard deviation of the x errors, if known: a column or a number.
        y_err: The same for the whole of the noise in y.
        ratio: The variance of the y noise over that of the x errors, if only that is known.
        label: A column that names the rows, such as the year.
    """
    from eivjax.io.table import Table
    from eivjax.models.changepoint.model import ChangepointRegression

    sampling = sampling or Sampling()
    refuse_repeats(x=[x], y=[y])
    data = Table(table, [x, y], [name for name in (x_err, y_err) if name is not None], label)
    with data.locating():
        model = ChangepointRegression(
            data.column(x),
            data.column(y),
            x_err=data.column(x_err),
            y_err=data.column(y_err),
            ratio=ratio,
            labels=data.labels or None,
            prior=sampling.priors(),
        )
    return run(model, sampling, _where)


def _where(fit: Fit) -> Extra:
    found, summary = eivjax.changepoints(fit), fit.summary()
    changes = (
        found.table.iloc[:-1].nlargest(_MOST_LINES, "probability").query("probability > 0.005")
    )
    rows = [["Last row before the change", "k", "probability", "mcse"]]
    for k, row in changes.iterrows():
        error = f"{row['mcse']:.1g}" if row["mcse"] >= 0 else "-"
        rows.append([row["label"], str(k), f"{row['probability']:.3f}", error])
    never = "never drawn" if not found.no_change else f"{found.no_change:.3g}"
    lines = ["", *text.aligned(rows), f"Probability of no change: {never}.", ""]

    def estimate(label: str) -> str:
        values = summary["mean"][label], *found.intervals.loc[label]
        mean, low, high = (rounded(v, summary["sd"][label]) for v in values)
        return f"{mean} ({low} to {high})"

    segments = [
        [f"Segment {s}", estimate(f"intercept[{s}]"), estimate(f"slope[{s}]")] for s in "12"
    ]
    lines += text.aligned([["95% highest density", "intercept", "slope"], *segments])
    result = {
        "changepoints": found.table.reset_index().to_dict("records"),
        "no_change": found.no_change,
        "intervals": found.intervals,
    }
    return Extra(lines, result)
