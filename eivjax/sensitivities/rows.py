"""The influence of each row: how the posterior means would move without it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eivjax.checks.leave_out import BATCHES, LEAST_SHARE, left_out
from eivjax.diagnostics.series import ratio, thinned
from eivjax.errors import InputError, TooShortError
from eivjax.evaluator import pieces_of, terms_of
from eivjax.inputs.row_names import row_index
from eivjax.runs.context import progress_bar
from eivjax.sampling.fit import Fit, run_of
from eivjax.sensitivities.target import Of, spread_of, target_of

_WORK, _LEAST_DRAWS = 4e8, 2000


@dataclass(frozen=True, eq=False, repr=False)
class Influence:
    """One row for each of the table's, counted from zero, and one column for each parameter.

    Attributes:
        change: The posterior mean without the row, minus that with it.
        mcse: Its Monte Carlo error.
        shifts: The change in posterior standard deviations.
        reliable: False where a row matters so much that only a refit can say how much.
        warnings: Any reasons to doubt the figures.
        row_numbers: Each row's place in the user's table, counted from zero.
        row_names: Each row's name, if the table had any.
    """

    change: pd.DataFrame
    mcse: pd.DataFrame
    shifts: pd.DataFrame
    reliable: pd.Series
    warnings: list[str]
    row_numbers: Sequence[int] = ()
    row_names: Sequence[str] | None = None

    def __repr__(self) -> str:
        shifts = self.shifts.set_axis(row_index(self.row_numbers, self.row_names))
        largest = shifts.iloc[np.argsort(-shifts.abs().max(axis=1).to_numpy(), kind="stable")[:10]]
        title = "Shift of each mean without the row, in posterior sds"
        table = largest.to_string(float_format="{:.3f}".format)
        return "\n".join([title, table, *(f"warning: {w}" for w in self.warnings)])


def influence(fit: Fit, of: Of = None, *, progress: bool | None = None) -> Influence:
    """Leave each row out in turn, by reweighting the draws with the latent values integrated out.

    Args:
        of: Names or labels of parameters, or a JAX function of them. By default, all.
    """
    return row_influence(fit, of, max(_WORK, _LEAST_DRAWS * run_of(fit).tape.model.rows), progress)


def row_influence(fit: Fit, of: Of, work: float, progress: bool | None = None) -> Influence:
    """``work`` is the draws times the rows to spend, as far as the fewest draws allow."""
    run, model = run_of(fit), fit.model
    if not model.rows:
        raise InputError("influence needs each row's likelihood. Give GibbsModel a log_likelihood.")
    if (likelihood := model.row_likelihood) is None:
        raise InputError(
            f"{type(model).__name__} has no likelihood for each row, and so no influence."
        )
    target = target_of(model, of)
    draws = thinned(run.draws, max(work / (model.rows * likelihood.passes), 16 * BATCHES))
    values = target.values(draws).reshape(draws[..., 0].size, -1)
    draws, values = draws.reshape(len(values), -1), values - values.mean(axis=0)
    if len(values) < 10 * BATCHES:
        raise TooShortError(f"influence needs {10 * BATCHES} or more draws.")
    pieces, steps = pieces_of(likelihood), itertools.count()
    with progress_bar(progress) as report:

        def step() -> None:
            report("leaving rows out", next(steps), BATCHES * len(pieces))

        parts = []
        for piece in pieces:
            rows = model.rows if len(pieces) == 1 else int(piece.data.count)
            terms = terms_of(model, piece, len(draws) * len(pieces))
            parts.append(left_out(terms, rows, draws, values, step))
    change, mcse, effective = map(np.concatenate, zip(*parts, strict=True))
    reliable = effective > LEAST_SHARE * len(values)
    warnings = (
        [] if fit.converged else ["The fit has not converged, so these figures are not reliable."]
    )
    index = pd.Index(model.row_numbers, name="row")
    if not reliable.all():
        listed = ", ".join(map(str, row_index(model.row_numbers, model.row_names)[~reliable][:10]))
        warnings.append(
            f"The rows at index {listed} matter too much for reweighting, which understates their "
            "influence. Refit without them to measure it."
        )
    in_sds = ratio(change, spread_of(target, run.draws, values))
    tables = change * target.unit, mcse * target.unit, in_sds
    change_table, mcse_table, shifts = (pd.DataFrame(t, index, target.labels) for t in tables)
    which = list(map(int, model.row_numbers)), model.row_names
    return Influence(change_table, mcse_table, shifts, pd.Series(reliable, index), warnings, *which)
