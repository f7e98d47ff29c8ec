"""A user's bounds on coefficients: read, checked, and put into their prior."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats
from eivjax.priors.bounded import UNBOUNDED, BoundedCoefficients, Bounds
from eivjax.priors.coefficients import Coefficients
from eivjax.protocol.findings import Finding, note
from eivjax.protocol.layout import Layout
from eivjax.protocol.parameters import Parameter

_NARROWEST, _FURTHEST = 1e-8, 1e8  # On the scaled columns, where rounding would take over.


def read_bounds(given: object) -> dict[str, Floats]:
    """Each name's (low, high), with None as an infinite end. Two such ends are no bounds."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError("bounds must be a dictionary, such as {'slope': (0, None)}.")
    found = {str(name): _pair(str(name), pair) for name, pair in given.items()}
    return {name: pair for name, pair in found.items() if np.isfinite(pair).any()}


def _pair(name: str, given: object) -> Floats:
    entries = given if isinstance(given, list | tuple | np.ndarray) else ()
    try:
        ends = zip(entries, (-np.inf, np.inf), strict=True)
        low, high = (absent if end is None else float(end) for end, absent in ends)
    except (TypeError, ValueError):
        raise InputError(
            f"the bounds of {name!r} are {given!r}. Give (low, high), with None for an open end, "
            "or one value twice to fix it."
        ) from None
    if not (low <= high and low < np.inf and high > -np.inf):
        raise InputError(
            f"the bounds of {name!r} run from {low:g} to {high:g}. Give the lower first."
        )
    return np.array([low, high])


class Bounded(NamedTuple):
    parameter: Parameter[Coefficients]
    scaled: Bounds | None
    by_label: dict[str, tuple[float, float]]


def within_bounds(coef: Parameter[Coefficients], bounds: Mapping[str, Floats]) -> Bounded:
    if not bounds:
        return Bounded(coef, None, {})
    if coef.prior.cross is not None:
        raise InputError(
            "bounds with a prior that correlates the coefficients is not supported: the bounded "
            "prior's normalising constant has no closed form. Leave out one of the two."
        )
    layout = Layout(coef.blocks)
    ends = np.tile([-np.inf, np.inf], (len(layout.labels), 1))
    # A whole block goes first, so that the more specific name wins.
    for name in sorted(bounds, key=lambda name: name not in layout.blocks):
        ends[layout.find(name, "coefficient to bound")] = bounds[name]
    held, fixed = np.isfinite(ends).any(axis=1), ends[:, 0] == ends[:, 1]
    low, high = (ends.T - layout.offset) / layout.unit
    _check_scale(layout.labels, low, high, fixed)
    places = (tuple(np.flatnonzero(marks).tolist()) for marks in (held & ~fixed, fixed))
    prior = BoundedCoefficients(*astuple(coef.prior), *places)
    offsets = np.where(fixed, ends[:, 0], layout.offset)
    blocks = [replace(b, offset=offsets[layout.slices[b.name]]) for b in coef.blocks]
    return Bounded(
        Parameter(prior, blocks, coef.hypers),
        Bounds(*(prior.shaped(end.clip(-UNBOUNDED, UNBOUNDED)) for end in (low, high))),
        {layout.labels[at]: tuple(ends[at].tolist()) for at in np.flatnonzero(held).tolist()},
    )


def _check_scale(labels: list[str], low: Floats, high: Floats, fixed: Floats) -> None:
    for label, start, end, is_fixed in zip(labels, low, high, fixed, strict=True):
        if start > _FURTHEST or end < -_FURTHEST:
            raise InputError(
                f"the bounds of {label!r} lie far beyond any line through the table. Check their "
                "units."
            )
        if not is_fixed and end - start < _NARROWEST * max(abs(np.clip(0, start, end)), 1):
            raise InputError(
                f"the bounds of {label!r} are too close to tell apart. Give one value twice to "
                "fix it."
            )


def notes_on(bounds: Mapping[str, tuple[float, float]]) -> list[Finding]:
    def words(low: float, high: float) -> str:
        if low == high:
            return f"at {low:g}"
        if np.isfinite([low, high]).all():
            return f"between {low:g} and {high:g}"
        return f"above {low:g}" if np.isfinite(low) else f"below {high:g}"

    held = ", and ".join(f"{label} {words(*ends)}" for label, ends in bounds.items())
    return [note(f"The prior holds {held}.")] if bounds else []
