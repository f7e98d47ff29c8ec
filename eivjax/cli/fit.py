"""``eivjax fit``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import eivjax
from eivjax.cli.groups import Grouping
from eivjax.cli.measuring import Builder, Job, Measuring
from eivjax.cli.options import Sampling
from eivjax.cli.reading import ReadingErrors, Source

if TYPE_CHECKING:
    from eivjax.io.table import Table
    from eivjax.protocol.model import Model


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
    return job.run(line_builder(intercept))


def line_builder(intercept: bool) -> Builder:
    def build(data: Table, arguments: dict[str, Any]) -> Model:
        return eivjax.EIVRegression(**arguments, intercept=intercept)

    return build
