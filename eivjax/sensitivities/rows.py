"""The influence of each row: how the posterior means would move without it."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eivjax.checks.leave_out import (
    BATCHES,
    THOROUGH,
    Budget,
    Reweighted,
    RowEffects,
    reweighted,
    with_refits,
)
from eivjax.diagnostics.series import ratio, thinned
from eivjax.errors import InputError, TooShortError
from eivjax.evaluator import pieces_of, terms_of
from eivjax.inputs.row_names import row_index
from eivjax.numerics.entry_points import entry_point, entry_points
from eivjax.protocol.target import Target
from eivjax.runs.context import progress_bar
from eivjax.sampling.fit import Fit, run_of
from eivjax.sensitivities.target import Of, target_of

_WORK = 4e8
_LEAST_DRAWS = 2000
_DRAWS_FOR_SPREAD = 100_000


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Influence:
    """The result of ``influence``: the table's rows, by name or from zero, and the parameters.

    Attributes:
        change: The posterior mean without the row, minus that with it.
        mcse: Its Monte Carlo error.
        shifts: The change in posterior standard deviations.
        reliable: False where a row matters too much for reweighting, and was not refitted in full.
        refitted: True where the figures come from a refit without the row.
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
    refitted: pd.Series | None = None

    def __repr__(self) -> str:
        shifts = self.shifts
        largest = shifts.iloc[np.argsort(-shifts.abs().max(axis=1).to_numpy(), kind="stable")[:10]]
        title = "Shift of each mean without the row, in posterior sds"
        table = largest.to_string(float_format="{:.3f}".format)
        return "\n".join([title, table, *(f"warning: {w}" for w in self.warnings)])


@entry_point
def influence(fit: Fit, of: Of = None, *, progress: bool | None = None) -> Influence:
    """Leave each row out in turn, by reweighting the draws with the latent values integrated out.

    Reweighting understates a row of high leverage, or a gross outlier. The model is refitted
    without each of those, for up to twelve of them.

    Args:
        fit: What ``sample`` returned.
        of: Names or labels of parameters, a `Prediction`, or a function of the parameters. By
            default, all the parameters.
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
    work = max(_WORK, _LEAST_DRAWS * run_of(fit).tape.model.rows)
    return row_influence(fit, of, work, THOROUGH, progress)


def effects_of_rows(
    fit: Fit, target: Target, work: float, refits: Budget, progress: bool | None
) -> RowEffects:
    """``work`` is the draws times the rows to spend, as far as the fewest draws allow."""
    model = fit.model
    likelihood = model.row_likelihood
    if not model.rows:
        raise InputError("influence needs each row's likelihood. Give GibbsModel a log_likelihood.")
    if likelihood is None:
        raise InputError(
            f"{type(model).__name__} has no likelihood for each row, and so no influence."
        )
    affordable = work / (model.rows * likelihood.passes)
    draws = thinned(run_of(fit).draws, max(affordable, 16 * BATCHES))
    flat = draws.reshape(-1, draws.shape[2])
    if len(flat) < 10 * BATCHES:
        raise TooShortError(f"influence needs {10 * BATCHES} or more draws.")
    values = target.values(draws).reshape(len(flat), -1)
    pieces = pieces_of(likelihood)
    steps = itertools.count()
    with progress_bar(progress) as report:

        def step() -> None:
            report("leaving rows out", next(steps), BATCHES * len(pieces))

        parts = []
        for piece in pieces:
            rows = model.rows if len(pieces) == 1 else int(piece.data.count)
            terms = terms_of(model, piece, len(flat) * len(pieces))
            parts.append(reweighted(terms, rows, flat, values, step))
    by_weights = Reweighted(*map(np.concatenate, zip(*parts, strict=True)))
    return with_refits(model, draws, target, np.arange(model.rows), by_weights, refits)


def row_influence(
    fit: Fit, of: Of, work: float, refits: Budget, progress: bool | None = None
) -> Influence:
    model = fit.model
    target = target_of(model, of)
    effects = effects_of_rows(fit, target, work, refits, progress)
    draws = thinned(run_of(fit).draws, _DRAWS_FOR_SPREAD)
    reliable = effects.reliable
    warnings = (
        [] if fit.converged else ["The fit has not converged, so these figures are not reliable."]
    )
    index = row_index(model.row_numbers, model.row_names)
    if not reliable.all():
        listed = ", ".join(map(str, index[~reliable][:10]))
        warnings.append(
            f"The rows at index {listed} matter too much for reweighting, so their figures are "
            "rough. Refit without them to measure their influence."
        )
    if target.reads_rows:
        warnings.append(
            "A prediction for a fitted group also reads that group's rows directly, which these "
            "figures leave out. Refit without a row of that group to measure its influence."
        )
    in_sds = ratio(effects.change, target.spread(draws, target.values(draws)))
    tables = effects.change * target.unit, effects.mcse * target.unit, in_sds
    change_table, mcse_table, shifts = (pd.DataFrame(t, index, target.labels) for t in tables)
    refitted = pd.Series(effects.refitted, index)
    return Influence(
        change_table, mcse_table, shifts, pd.Series(reliable, index), warnings, refitted
    )
