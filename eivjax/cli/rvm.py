"""``eivjax rvm``."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import eivjax
from eivjax.cli import text
from eivjax.cli.options import Sampling, refuse_repeats
from eivjax.cli.reading import Reading, Source
from eivjax.cli.run import Extra, run
from eivjax.errors import InputError
from eivjax.formatting import plural


def rvm(
    table: Source,
    /,
    *,
    x: list[str],
    y: str,
    model: Literal["sprvm", "rvm"] = "sprvm",
    kernel: Literal["gaussian", "laplace", "polynomial"] = "gaussian",
    degree: int | None = None,
    kernel_scale: float | None = None,
    noise_precision: float | None = None,
    tuning: Literal["cross-validation", "marginal-likelihood"] = "cross-validation",
    folds: int = 10,
    scale_columns: bool = True,
    predict: Path | None = None,
    reading: Reading | None = None,
    sampling: Sampling | None = None,
) -> int:
    """Fit a relevance vector machine: kernel regression, for curves or many columns.

    Args:
        table: A text table, a workbook or another format, or - for standard input.
        x: A column, a range FIRST:LAST, or a quoted pattern such as 'nm*'. It may be repeated.
        y: The response's column.
        model: One penalty for all the weights, or one for each.
        kernel: The kernel function.
        degree: A polynomial kernel's degree, 2 by default.
        kernel_scale: On the standardised columns. By default it is tuned.
        noise_precision: On the standardised response, for sprvm. By default it is tuned.
        tuning: How to tune sprvm.
        folds: The folds of cross-validation.
        scale_columns: Whether to give each column of x the same spread.
        predict: A table of new rows. The sensitivities are then those of their predictions.
    """
    from eivjax.inputs.columns import read_columns
    from eivjax.io.measured import exact, linear_units
    from eivjax.models.rvm.model import RVM, SPRVM

    sampling = sampling or Sampling()
    sampling.check()
    if model == "rvm" and (noise_precision is not None or tuning != "cross-validation"):
        raise InputError("--noise-precision and --tuning belong to --model sprvm.")
    options: dict[str, Any] = {"degree": degree, "folds": folds, "scale_columns": scale_columns}
    if model == "sprvm":
        options |= {"noise_precision": noise_precision, "tuning": tuning}
    how, new = reading or Reading(), None
    with how.opened(table, *x, y) as data:
        response = [data.find(y)]
        names = [data.names[at] for pattern in x for at in data.matching(pattern, response)]
        refuse_repeats(x=names, y=[data.names[response[0]]])
        columns = exact(data, names, how.log_x, dates=True), exact(data, [y], how.log_y)
        if predict:
            with replace(how, where=None, sheet=None, label=None, unit=None).opened(
                predict, *names
            ) as rows:
                new_x = exact(rows, names, how.log_x, dates=True, units=linear_units(columns[0]))
                new = eivjax.Prediction(read_columns(new_x, "x"))
            data.warnings |= rows.warnings
        kind = SPRVM if model == "sprvm" else RVM
        machine = kind(*columns, kernel, kernel_scale, prior=sampling.priors(), **options)
    return run(machine, sampling, data, partial(_describe, machine, new, len(names)), of=new)


def _describe(
    machine: eivjax.RVM | eivjax.SPRVM, new: eivjax.Prediction | None, columns: int, fit: eivjax.Fit
) -> Extra:
    settings = {n: v for n, v in machine.prior.items() if n in ("kernel_scale", "noise_precision")}
    stated = ", ".join(f"{name} {value:.4g}" for name, value in settings.items())
    how = f", tuned by {machine.tuning.method}" if machine.tuning else ""
    lines = ["", f"{columns:,} {plural('column', columns)} of x; {stated}{how}."]
    result = settings | {"columns": columns, "geometrically_ergodic": machine.geometrically_ergodic}
    if machine.tuning:
        surface = machine.tuning.surface
        result["tuning"] = {"method": machine.tuning.method, "surface": surface.to_dict("records")}
        if "rmse" in surface:
            rmse = surface["rmse"].iloc[surface["score"].argmax()]
            lines.append(f"The held-out rows were missed by {rmse:.3g} (root mean square).")
    if new:
        found = eivjax.predict(fit, new.x_new)
        result["predictions"] = found.to_dict("records")
        lines += ["", *text.predictions(found)]
    return Extra(lines, result)
