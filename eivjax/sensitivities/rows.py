"""The influence of each row: how the posterior means would move without it."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eivjax.checks.leave_out import BATCHES, LEAST_SHARE, left_out
from eivjax.diagnostics.series import ratio, thinned
from eivjax.errors import InputError, TooShortError
from eivjax.evaluator import pieces_of, terms_of
from eivjax.inputs.row_names import row_index
from eivjax.numerics.entry_points import entry_point, entry_points
from eivjax.runs.context import progress_bar
from eivjax.sampling.fit import Fit, run_of
from eivjax.sensitivities.target import Of, target_of

_WORK, _LEAST_DRAWS = 4e8, 2000


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Influence:
    """The result of ``influence``: the table's rows, by name or from zero, and the parameters.

    Attributes:
        change: The posterior mean without the row, minus that with it.
        mcse: Its Monte Carlo error.
        shifts: The change in posterior standard deviations.
        reliable: False where a row matters so much that only a refit can say how much.
        warnings: Any reasons to doubt the figures.

    >>> import eivjax as ej
    >>> fit = ej.sample(ej.LinearRegression([1, 2, 3, 4, 5, 6], [2.1, 3.9, 6.2, 7.9, 10.2, 11.8]))
    >>> ej.influence(fit, "slope").shifts.shape
    (6, 1)
    """

    change: pd.DataFrame
    mcse: pd.DataFrame
    shifts: pd.DataFrame
    reliable: pd.Series
    warnings: list[str]

    def __repr__(self) -> str:
        shifts = self.shifts
        largest = shifts.iloc[np.argsort(-shifts.abs().max(axis=1).to_numpy(), kind="stable")[:10]]
        title = "Shift of each mean without the row, in posterior sds"
        table = largest.to_string(float_format="{:.3f}".format)
        return "\n".join([title, table, *(f"warning: {w}" for w in self.warnings)])


@entry_point
def influence(fit: Fit, of: Of = None, *, progress: bool | None = None) -> Influence:
    """Leave each row out in turn, by reweighting the draws with the latent values integrated out.

    Args:
        fit: What ``sample`` returned.
        of: Names or labels of parameters, or a JAX function of them. By default, all.
        progress: Whether to show a progress bar. By default, in a terminal or a notebook.

    Returns:
        How each posterior mean would change without each row.

    Raises:
        InputError: If the model has no likelihood for each row.
        TooShortError: If the fit has too few draws.

    >>> import eivjax as ej
    >>> x, y = [1, 2, 3, 4, 5, 6, 7, 8], [2.1, 3.9, 6.2, 7.9, 10.2, 11.8, 14.1, 17.0]
    >>> int(ej.influence(ej.sample(ej.LinearRegression(x, y))).shifts["slope"].abs().idxmax())
    7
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
    index = row_index(model.row_numbers, model.row_names)
    if not reliable.all():
        listed = ", ".join(map(str, index[~reliable][:10]))
        warnings.append(
            f"The rows at index {listed} matter too much for reweighting, which understates their "
            "influence. Refit without them to measure it."
        )
    in_sds = ratio(change, target.spread(run.draws, values))
    tables = change * target.unit, mcse * target.unit, in_sds
    change_table, mcse_table, shifts = (pd.DataFrame(t, index, target.labels) for t in tables)
    return Influence(change_table, mcse_table, shifts, pd.Series(reliable, index), warnings)
