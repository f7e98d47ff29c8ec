"""``eivjax curve``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import eivjax
from eivjax.cli.groups import Grouping
from eivjax.cli.measuring import Job, Measuring
from eivjax.cli.options import Names, Sampling, read_guess_flags
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.errors import InputError
from eivjax.protocol.findings import warning

if TYPE_CHECKING:
    from eivjax.io.table import Table
    from eivjax.protocol.model import Model


def curve(
    table: Source,
    /,
    *,
    x: str,
    y: str,
    formula: Annotated[str, Parameter(allow_leading_hyphen=True)],
    guess: Names = None,
    measuring: Measuring | None = None,
    reading: ReadingErrors | None = None,
    sampling: Sampling | None = None,
    grouping: Grouping | None = None,
) -> int:
    """Fit any function of x to a table with error bars.

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: The predictor's column.
        y: The response's column.
        formula: The curve, such as `a*exp(-x/tau)`. Every name but x and the covariates is a
            parameter.
        guess: A parameter's rough value, as NAME=VALUE, repeated.
    """
    job = Job.of(table, [x], [y], measuring, reading, sampling, grouping)
    hints = read_guess_flags(guess)
    if job.sampling.for_sampler()["sampler"] == "gibbs":
        raise InputError("a curve has no Gibbs sweep. Leave out --sampler and --method pathwise.")
    if job.measuring.group_means:
        raise InputError("--group-means needs a line's one slope. Leave it out for a curve.")

    def build(data: Table, arguments: dict[str, Any]) -> Model:
        model = eivjax.CurveRegression(**arguments, curve=formula, guess=hints)
        for name in set(model.curve_parameters) & set(data.names):
            message = (
                f"{name} is fitted as a parameter, though the table has a column of that name. To "
                f"use the column, add --covariate {name}."
            )
            model.findings += (warning(message),)
        return model

    return job.run(build)
