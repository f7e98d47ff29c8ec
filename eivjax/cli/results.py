"""Read --of: a label, the fitted line at some x, or a named formula of the parameters."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import eivjax
from eivjax.errors import InputError, unknown_name

if TYPE_CHECKING:
    from eivjax.numerics.arrays import Array
    from eivjax.protocol.model import Model
    from eivjax.sensitivities.target import OneResult

_AT_X = re.compile(r"y\s*\((.*)\)")
_INDEXED_LABEL = re.compile(r"(?<![`\w])([^\W\d]\w*\[[^\]`]*\])(?!`)")


def read_results(entries: Sequence[str] | None, model: Model) -> list[OneResult] | None:
    """Check each entry now, so that a mistake does not cost a run."""
    from eivjax.sensitivities.target import target_of

    if not entries:
        return None
    results = [_read_one(entry.strip(), model) for entry in entries]
    target_of(model, results)
    return results


def _read_one(entry: str, model: Model) -> OneResult:
    layout = model.quantities
    if entry in layout.blocks or entry in layout.positions:
        return entry
    at_x = _AT_X.fullmatch(entry)
    if at_x:
        return {entry: _fitted_line_at(at_x[1], entry)}
    name, equals, formula = entry.partition("=")
    if not equals:
        hint = "For a formula, write NAME=FORMULA, such as x0=-intercept/slope."
        raise unknown_name("parameter", entry, layout.labels, hint)
    if not name.strip():
        raise InputError(f"--of {entry!r} has no name before its equals sign. Give it one.")
    return {name.strip(): _Formula(formula, model)}


def _fitted_line_at(text: str, entry: str) -> eivjax.Prediction:
    try:
        x = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--of {entry!r} needs a number for each predictor, such as y(3.5) or y(3.5,2)."
        ) from None
    return eivjax.Prediction(x if len(x) == 1 else [x], kind="line")


class _Formula:
    """A function of the parameters, from text in which they stand by their labels."""

    def __init__(self, text: str, model: Model) -> None:
        from eivjax.models.curve.formula import read_formula

        self._formula = read_formula(_INDEXED_LABEL.sub(r"`\1`", text))
        self._layout = model.quantities
        for label in self._formula.names:
            if label not in self._layout.positions:
                raise unknown_name("parameter", label, self._layout.labels)
        if not self._formula.names:
            raise InputError(f"the formula {text!r} of --of names no parameter.")

    def __call__(self, parameters: dict[str, Array]) -> Array:
        values = {
            label: parameters[name].reshape(-1)[place]
            for name, block in self._layout.blocks.items()
            for place, label in enumerate(block.labels)
            if label in self._formula.names
        }
        return self._formula(values)
