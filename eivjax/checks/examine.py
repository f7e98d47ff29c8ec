"""Run every check on the residuals of some fits of one shape."""

from typing import NamedTuple

import numpy as np

from eivjax.checks import error_bars, groups, population, values
from eivjax.checks.far_rows import FarRows, far_rows
from eivjax.checks.least_squares import fit_line
from eivjax.checks.outcome import LEVEL, Outcome
from eivjax.checks.patterns import patterns
from eivjax.numerics.arrays import Flags, Floats, Tree, map_leaves
from eivjax.protocol.model import Model
from eivjax.protocol.residuals import Residuals

LEAST_DRAWS = 100
_CANDIDATES = 128
_BEYOND_ANY_PATTERN, _STRIKING = 10.0, 4.5  # Standard deviations.


class Examined(NamedTuple):
    """One response of each fit."""

    level: float
    far: FarRows
    outcomes: dict[str, Outcome]
    ambiguous: Flags
    """Where one far row and a bend or a fan could each be the other's cause, so both are named."""

    @property
    def has_far_rows(self) -> Flags:
        return (self.far.p_value < self.level) & self.far.matters


def central_draws(draws: Floats) -> Floats:
    """Each fit's draw nearest to its medians. Unlike those, it is sure to be a coherent line.

    ``draws`` is ``(fits, quantities, chains, draws)``.
    """
    step = max(draws[0, 0].size // _CANDIDATES, 1)
    few = draws[..., ::step].reshape(*draws.shape[:2], -1).astype(float)
    ordered, quarter = np.sort(few, axis=2), few.shape[2] // 4
    spread = ordered[..., -quarter - 1] - ordered[..., quarter]
    z = (few - ordered[..., 2 * quarter, None]) / np.where(spread > 0, spread, 1)[..., None]
    return few[np.arange(len(few)), :, np.einsum("fqd,fqd->fd", z, z).argmin(axis=1)]


def central_draw(draws: Floats) -> Floats:
    """The same for one fit, whose draws are ``(chains, draws, quantities)``."""
    return central_draws(np.moveaxis(draws, 2, 0)[None])[0]


def _examine(found: Residuals, level: float) -> Examined:
    whole = fit_line(found, found.used)
    far, line = far_rows(found, whole, level)
    binary = values.binary(found)
    is_binary = binary.failed(level)
    outcomes = {
        name: one.unless(is_binary) for name, one in patterns(found, whole, line, level).items()
    }
    # The ends of a bend or a fan lie far from the line too, and are not to blame.
    pattern = np.any([outcomes[name].failed(level) for name in ("bend", "fan")], axis=0)
    mild = np.maximum(far.in_y, far.in_x / 2).max(axis=1) < _BEYOND_ANY_PATTERN
    lone = (far.rows.sum(axis=1) == 1) & (far.in_y.max(axis=1) > _STRIKING)
    far = far._replace(p_value=np.where(is_binary | (pattern & mild & ~lone), np.nan, far.p_value))
    outcomes |= {
        "bars too large": error_bars.too_large(found, line, level),
        "bars too small": error_bars.too_small(found, line),
        "shared readings": values.shared_readings(found),
        "binary response": binary,
        **groups.of_groups(found, line),
    }
    if found.population is not None:
        outcomes["skewed x"] = population.skewed_x(found, line)
    return Examined(level, far, outcomes, pattern & mild & lone)


def _residuals(like: Model, data: Tree, hyper: Floats, draws: Floats) -> list[Residuals]:
    """Each argument but ``like``, which gives their structure, has a first axis of fits.

    ``data`` is that of the model's ``checkable``, and ``draws`` holds one draw of each fit.
    """
    assert like.checkable is not None
    length = data.mask.shape[-1]

    def fits_last(leaf: Floats) -> Floats:
        has_rows = leaf.ndim > 1 and leaf.shape[-1] == length
        return np.moveaxis(leaf if has_rows else leaf[..., None], 0, -2)

    data = map_leaves(fits_last, data)
    named = {
        n: np.moveaxis(h, 0, -1)[..., None] for n, h in like.hypers.layout.split(hyper).items()
    }
    with np.errstate(all="ignore"):
        params = like.priors.restore(draws.T[..., None], data)
        responses = like.checkable.function(params, named, data)
    return [one._replace(used=np.broadcast_to(one.used, one.residual.shape)) for one in responses]


def examine(like: Model, data: Tree, hyper: Floats, draws: Floats) -> list[Examined]:
    """Check each response of some fits. The arguments are those of ``_residuals``."""
    responses = _residuals(like, data, hyper, draws)
    with np.errstate(all="ignore"):
        return [_examine(found, LEVEL / len(responses)) for found in responses]


def _as_a_batch(model: Model, draw: Floats) -> tuple[Model, Tree, Floats, Floats]:
    assert model.checkable is not None
    data = map_leaves(lambda leaf: np.asarray(leaf)[None], model.checkable.data)
    return model, data, model.hypers.scaled[None], draw[None]


def examine_one(model: Model, draw: Floats) -> list[Examined]:
    return examine(*_as_a_batch(model, draw))


def leverages(model: Model, draws: Floats) -> Floats:
    """The fraction of what is known of the fit at each row that comes from that row itself.

    It is zero for a model that has no residuals.
    """
    if model.checkable is None:
        return np.zeros(model.rows)
    responses = _residuals(*_as_a_batch(model, central_draw(draws)))
    with np.errstate(all="ignore"):
        each = [fit_line(one, one.used).leverage[0, : model.rows] for one in responses]
    return np.nan_to_num(np.max(each, axis=0))
