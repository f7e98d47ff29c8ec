"""``eivjax changepoint``."""

from __future__ import annotations

from typing import Literal

import eivjax
from eivjax.cli import text
from eivjax.cli.error_flags import note_measured_share, warn_of_logarithms
from eivjax.cli.options import Sampling, refuse_repeats
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.cli.run import Extra, run
from eivjax.formatting import rounded

_MOST_LINES = 8


def changepoint(
    table: Source,
    /,
    *,
    x: str,
    y: str,
    x_err: str | None = None,
    y_err: str | None = None,
    ratio: float | None = None,
    order_by: str | None = None,
    population: Literal["drifting", "segments"] | None = None,
    reading: ReadingErrors | None = None,
    sampling: Sampling | None = None,
) -> int:
    """Fit a line with errors on both axes that changes once, along the table's rows.

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: The predictor's column.
        y: The response's column.
        x_err: The standard deviation of the x errors, if known: a column or a number.
        y_err: The same for the whole of the noise in y.
        ratio: The variance of the y noise over that of the x errors, if only that is known.
        order_by: A column of numbers or dates to sort the rows by, such as x for a line that bends.
        population: Whether the true x drifts along the rows, which is the default, or has its own
            law in each segment, so that a change in x alone counts.
    """
    from eivjax.io.measured import exact
    from eivjax.models.changepoint.model import ChangepointRegression

    sampling, how = sampling or Sampling(), reading or ReadingErrors()
    refuse_repeats(x=[x], y=[y])
    with how.opened(table, x, y) as data:
        xs, ys = how.side(data, "x", [x], x_err), how.side(data, "y", [y], y_err)
        warn_of_logarithms(data, xs, ys, "fit")
        for side, read in ("x", xs), ("y", ys):
            note_measured_share(data, side, read, "a changepoint takes none of the true value")
        model = ChangepointRegression(
            xs.values,
            ys.values,
            x_err=xs.errors,
            y_err=ys.errors,
            ratio=ratio,
            order_by=None if order_by is None else exact(data, [order_by], dates=True),
            population=population,
            prior=sampling.priors(),
        )
    return run(model, sampling, data, _where)


def _where(fit: eivjax.Fit) -> Extra:
    found, summary = eivjax.changepoints(fit), fit.summary()
    likeliest = found.table.iloc[:-1].nlargest(_MOST_LINES, "probability")
    rows = [["Last row before the change", "k", "probability", "mcse"]]
    for k, row in likeliest.query("probability > 0.005").iterrows():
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
