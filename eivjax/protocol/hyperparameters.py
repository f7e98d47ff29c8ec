"""A model's hyperparameters: their values, their checks, and what counts as a large change."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats
from eivjax.protocol.layout import Block, Layout, finite_array

# "matrix" is the lower triangle of a covariance. "cross" is the part below the diagonal, for a
# covariance whose diagonal is held by other blocks. A "power" is an exponent of either sign.
Kind = Literal["mean", "variance", "positive", "power", "error_scale", "matrix", "cross"]

FLAG = 0.2
"""A shift of more than this many posterior standard deviations, for a ``Step``, is flagged."""


@dataclass(frozen=True)
class Hyper(Block):
    """A block of hyperparameters. ``variances`` names the blocks that give its own a scale."""

    kind: Kind
    default: Floats
    variances: tuple[str, ...]
    above: float


def hyper(
    block: Block, kind: Kind, default: ArrayLike, *variances: str, above: float = 0.0
) -> Hyper:
    values = np.broadcast_to(np.asarray(default, float).ravel(), block.size)
    shared = {f.name: getattr(block, f.name) for f in fields(Block)}
    return Hyper(**shared, kind=kind, default=values, variances=variances, above=above)


def lower_diagonal(values: ArrayLike) -> Floats:
    """The lower triangle of a diagonal matrix."""
    matrix = np.diag(np.asarray(values, float))
    return matrix[np.tril_indices(len(matrix))]


@dataclass(frozen=True)
class Step:
    """A standard change to one hyperparameter, for sensitivities that are free of units.

    ``size`` multiplies a derivative. A positive hyperparameter moves on the log scale.
    ``follows`` are the positions of the variances that give this one its scale.
    """

    size: float
    logarithmic: bool
    words: str
    follows: tuple[int, ...] = ()


class Hyperparameters:
    """The hyperparameters of one model, in the user's units."""

    def __init__(self, layout: Layout[Hyper], values: Floats | None = None) -> None:
        self.layout = layout
        defaults = (b.default for b in layout.blocks.values())
        self.values = np.concatenate([[], *defaults]) if values is None else values

    def __getitem__(self, name: str) -> Floats:
        return self.values[self.layout.slices[name]]

    @property
    def scaled(self) -> Floats:
        """The values as densities and sweeps take them."""
        return (self.values - self.layout.offset) / self.layout.unit

    @property
    def usual(self) -> list[str]:
        """Covariances between coefficients are many, and count only if the user stated them."""
        return [n for n, b in self.layout.blocks.items() if b.kind != "cross" or self[n].any()]

    def as_dict(self) -> dict[str, Any]:
        """The values in a form that ``updated`` takes back."""
        values = {}
        for name, block in self.layout.blocks.items():
            whole = block.kind in ("matrix", "cross") and block.shape
            values[name] = self._matrix(block) if whole else self[name].reshape(block.shape)
        return {name: float(v) if v.ndim == 0 else v.copy() for name, v in values.items()}

    def updated(self, changes: Mapping[str, object]) -> "Hyperparameters":
        """A checked copy with these blocks or single entries changed."""
        if not isinstance(changes, Mapping):
            raise InputError("the prior must be a dictionary, such as {'slope_mean': 4.0}.")
        new = Hyperparameters(self.layout, self.values.copy())
        # A full covariance goes first and single entries last, so the more specific name wins.
        for name in sorted(changes, key=self._specificity):
            new._assign(name, changes[name])
        for block in self.layout.blocks.values():
            new._check(block)
        return new

    def _specificity(self, name: str) -> int:
        block = self.layout.blocks.get(name)
        return 2 if block is None else int(block.kind != "cross")

    def _assign(self, name: str, value: object) -> None:
        at = self.layout.find(name, "prior name")
        block = self.layout.blocks.get(name)
        array = finite_array("prior", name, value)
        if block and block.kind in ("matrix", "cross"):
            self._assign_matrix(block, array)
        elif block and block.size > 1 and array.shape == (block.size,) * 2 and self._cross(name):
            self._assign_within(block, array)
        else:
            self.values[at] = self.layout.broadcast(name, array, "prior")

    def _cross(self, name: str) -> Hyper | None:
        blocks = self.layout.blocks.values()
        return next((b for b in blocks if b.kind == "cross" and name in b.variances), None)

    def _assign_within(self, block: Hyper, matrix: Floats) -> None:
        """Set the covariance of one block of coefficients, inside the joint covariance."""
        cross = self._cross(block.name)
        assert cross is not None
        _check_symmetric(block.name, matrix)
        before = cross.variances[: cross.variances.index(block.name)]
        first = sum(len(self[name]) for name in before)
        joint = self._matrix(cross)
        joint[first : first + block.size, first : first + block.size] = matrix
        self._assign_matrix(cross, joint)

    def _assign_matrix(self, block: Hyper, array: Floats) -> None:
        size = len(self._matrix(block))
        if array.shape in ((), (1,), (size,)):
            array = np.diag(np.broadcast_to(array, size))
        if array.shape != (size, size):
            raise InputError(
                f"prior {block.name!r} has shape {array.shape}. Give one number, a diagonal of "
                f"length {size}, or a {size} by {size} matrix."
            )
        _check_symmetric(block.name, array)
        self[block.name][:] = array[np.tril_indices(size, -int(block.kind == "cross"))]
        if block.kind == "cross":
            at = [i for name in block.variances for i in self.layout.find(name, "prior name")]
            self.values[at] = np.diag(array)

    def _matrix(self, block: Hyper) -> Floats:
        cross = block.kind == "cross"
        size = (math.isqrt(8 * block.size + 1) - 1) // 2 + cross
        matrix = np.diag(self._variances(block)) if cross else np.zeros((size, size))
        rows, columns = np.tril_indices(size, -int(cross))
        matrix[rows, columns] = matrix[columns, rows] = self[block.name]
        return matrix

    def _variances(self, block: Hyper) -> Floats:
        # A "positive" block that gives a mean its scale holds standard deviations.
        squared = self.layout.blocks[block.variances[0]].kind == "positive"
        return self.values[self._diagonal(*block.variances)] ** (2 if squared else 1)

    def _diagonal(self, *names: str) -> list[int]:
        """The positions of the variances in these blocks."""
        found = []
        for name in names:
            at = self.layout.find(name, "prior name")
            if self.layout.blocks[name].kind == "matrix":
                at = [at[i * (i + 3) // 2] for i in range(math.isqrt(2 * len(at)))]
            found += at
        return found

    def _check(self, block: Hyper) -> None:
        values = self[block.name]
        if block.kind in ("matrix", "cross") and block.shape:
            if not _positive_definite(self._matrix(block)):
                raise InputError(
                    f"prior {block.name!r} is not positive definite. Its diagonal must be "
                    "positive, and large enough for the entries off it."
                )
        elif block.kind not in ("mean", "power") and (values <= block.above).any():
            i = int(np.argmax(values <= block.above))
            message = f"prior {block.labels[i]!r} is {values[i]:g}. It must be greater than "
            raise InputError(f"{message}{block.above:g}.{_to_fix(block.labels[i], values[i])}")

    @cached_property
    def steps(self) -> list[Step]:
        """The standard change for each label."""
        return [step for b in self.layout.blocks.values() for step in self._steps(b)]

    def _steps(self, block: Hyper) -> list[Step]:
        values = self[block.name]
        if block.kind == "power":
            return [Step(1.0, False, "grows by one")] * block.size
        if block.kind == "mean" and not block.variances:
            return [Step(math.nan, False, "has no known scale")] * block.size
        if block.kind == "mean":
            sds = np.sqrt(self._variances(block))
            at = self._diagonal(*block.variances)
            pairs = zip(sds, at, strict=True)
            return [Step(sd, False, "moves by one prior sd", (i,)) for sd, i in pairs]
        if block.kind in ("matrix", "cross"):
            sds = np.sqrt(np.diag(self._matrix(block)))
            at = self._diagonal(*(block.variances or [block.name]))
            entries = zip(*np.tril_indices(len(sds), -int(block.kind == "cross")), strict=True)
            return [
                Step(sds[i] ** 2 * math.log(4), True, "quadruples (its sd doubles)")
                if i == j
                else Step(
                    sds[i] * sds[j] / 2, False, "raises its correlation by 0.5", (at[i], at[j])
                )
                for i, j in entries
            ]
        factor, words = {
            "variance": (math.log(4), "quadruples (its sd doubles)"),
            "positive": (math.log(2), "doubles"),
            "error_scale": (0.1, "grows by 10%"),
        }[block.kind]
        return [Step(value * factor, True, words) for value in values]


def _to_fix(label: str, variance: float) -> str:
    """A variance of zero is an attempt to fix a coefficient."""
    if variance or not label.startswith(("intercept_var", "coef_var", "slope_var")):
        return ""
    name = label.replace("_var", "", 1)
    return (
        f" To fix {name} at 1, say, give EIVRegression bounds={{{name!r}: (1, 1)}} "
        f"(--bound {name}=1,1)."
    )


def _check_symmetric(name: str, matrix: Floats) -> None:
    sds = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(sds, sds)).any():
        raise InputError(f"prior {name!r} is not symmetric. Give a covariance matrix.")


def _positive_definite(matrix: Floats) -> bool:
    if (np.diag(matrix) <= 0).any():
        return False
    sds = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / np.outer(sds, sds))[0] > 1e-15)


def build_prior(hypers: Sequence[Hyper], given: Mapping[str, object]) -> Hyperparameters:
    return Hyperparameters(Layout(hypers)).updated(given)
