"""``eivjax fit``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import eivjax
from eivjax.cli.groups import Grouping
from eivjax.cli.measuring import Builder, Job, Measuring
from eivjax.cli.options import Sampling
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.cli.run import Extra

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
    measuring: Measuring | None = None,
    intercept: bool = True,
    reading: ReadingErrors | None = None,
    sampling: Sampling | None = None,
    grouping: Grouping | None = None,
) -> int:
    """Fit a regression to a table with error bars.

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: A noisy predictor's column. Repeat it for several.
        y: A response's column. Repeat it for several.
        intercept: Whether the line has an intercept.
    """
    job = Job.of(table, x, y, measuring, reading, sampling, grouping)
    return job.run(line_builder(job, intercept), _outliers if job.measuring.scatter_df else None)


def line_builder(job: Job, intercept: bool) -> Builder:
    def build(data: Table, arguments: dict[str, Any]) -> Model:
        scatter_df = job.measuring.scatter_df
        return eivjax.EIVRegression(**arguments, intercept=intercept, scatter_df=scatter_df)

    return build


def _outliers(data: Table, fit: eivjax.Fit) -> Extra:
    weights, names = eivjax.true_points(fit)["weight"], data.row_names
    rows: list[dict[str, Any]] = [
        {"row": row + 1, "line": int(data.lines[row]), "weight": w}
        | ({"label": names[row]} if names else {})
        for row, w in zip(map(int, fit.model.row_numbers), weights, strict=True)
    ]
    low = sorted((row for row in rows if row["weight"] < _OUTLIER), key=lambda row: row["weight"])
    places = [row.get("label") or f"line {row['line']}" for row in low[:10]]
    listed = ", ".join(f"{at} ({row['weight']:.2g})" for at, row in zip(places, low, strict=False))
    more = f", and {len(low) - 10} more" if len(low) > 10 else ""
    sentence = f"Rows with a weight under {_OUTLIER}: {listed or 'none'}{more}."
    return Extra(["", sentence], {"weights": rows})
