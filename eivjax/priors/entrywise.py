"""Priors under which a parameter's entries are independent, and follow one family of laws."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eivjax.inputs.columns import Axis
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Named, Tree, array_namespace
from eivjax.numerics.elementary import LOG_2PI, log, log_gamma
from eivjax.protocol.hyperparameters import hyper
from eivjax.protocol.layout import Block, block
from eivjax.protocol.parameters import ContinuousPrior, Parameter


class Exponential(NamedTuple):
    """The quantity is ``floor + exp(rate * u)``, where u is the entry's free coordinate."""

    rate: float = 1.0
    floor: float = 0.0


@dataclass(frozen=True)
class Entrywise(ContinuousPrior[Array]):
    """``arguments`` are those of ``log_pdf``: each a hyperparameter's name, or a number.

    A positive entry's free coordinate is its logarithm. The quantity is the entry itself, unless
    ``reported`` gives another.
    """

    arguments: tuple[str | float, ...]
    shape: tuple[int, ...] = ()
    reported: Exponential | None = None
    positive: ClassVar[bool] = False

    @abstractmethod
    def log_pdf(self, value: Array, *arguments: Array) -> Array: ...

    @property
    def dimension(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return self.dimension

    def _flat(self, value: Array) -> Array:
        return value.reshape(self.dimension, *value.shape[len(self.shape) :])

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(self.shape + flat.shape[1:])

    def _log_pdfs(self, flat: Array, hyper: Named) -> Array:
        xp = array_namespace(flat, hyper)
        given = (
            hyper[a] if isinstance(a, str) else xp.asarray(a, flat.dtype) for a in self.arguments
        )
        return self.log_pdf(flat, *(linalg.widened(a.ravel(), flat.ndim, 1) for a in given))

    def log_density(self, value: Array, hyper: Named, data: Tree) -> Array:
        return self._log_pdfs(self._flat(value), hyper).sum(axis=0)

    def constrain(
        self, free: Array, bounded: Array | bool, data: Tree
    ) -> tuple[Array, Array | float]:
        if self.positive:
            return self._shaped(array_namespace(free).exp(free)), free.sum(axis=0)
        return self._shaped(free), 0.0

    def unconstrain(self, value: Array, data: Tree) -> Array:
        return array_namespace(value).log(self._flat(value)) if self.positive else self._flat(value)

    def record(self, value: Array, data: Tree) -> Array:
        if self.reported is None:
            return self._flat(value)
        rate, floor = self.reported
        return floor + array_namespace(value).exp(rate * self.unconstrain(value, data))

    def restore(self, quantities: Array, data: Tree) -> Array:
        xp = array_namespace(quantities)
        if self.reported is not None:
            rate, floor = self.reported
            return self.constrain(xp.log(quantities - floor) / rate, False, data)[0]
        if self.positive:
            quantities = xp.where(quantities.real > 0, quantities, np.nan)
        return self._shaped(quantities)

    def marginal(self, index: int, at: Floats, hyper: Named, data: Tree) -> Array | None:
        values = self._flat(self.restore(np.tile(at, (self.size, 1)), data))
        logs = self._log_pdfs(values, hyper)[index]
        if self.reported is None:
            return logs
        return logs - np.log((at - self.reported.floor) / (values[index] if self.positive else 1))


def _log_gamma_constant(shape: Array, rate: Array) -> Array:
    """Zero where the law is improper, and has none."""
    xp, proper = array_namespace(shape, rate), (shape.real > 0) & (rate.real > 0)
    shape, rate = xp.where(proper, shape, 1), xp.where(proper, rate, 1)
    return shape * xp.log(rate) - log_gamma(shape)


class Normal(Entrywise):
    """Its arguments are the mean and the variance."""

    def log_pdf(self, value: Array, *arguments: Array) -> Array:
        mean, variance = arguments
        return -(LOG_2PI + log(variance) + (value - mean) ** 2 / variance) / 2


class CentredNormal(Normal):
    """Its argument is the standard deviation."""

    def log_pdf(self, value: Array, *arguments: Array) -> Array:
        return super().log_pdf(value, 0 * arguments[0], arguments[0] ** 2)


class _OfGammaLaw(Entrywise):
    """Its arguments are a gamma law's shape and rate, which a model may let be zero or less."""

    def why_improper(self, hyper: Named) -> str | None:
        if all(np.all((hyper[a] if isinstance(a, str) else a) > 0) for a in self.arguments):
            return None
        shape = str(self.arguments[0])
        return f"Make {shape} and {shape.replace('shape', 'rate')} positive."


class Gamma(_OfGammaLaw):
    """Its arguments are the shape and the rate."""

    positive = True

    def log_pdf(self, value: Array, *arguments: Array) -> Array:
        shape, rate = arguments
        return _log_gamma_constant(shape, rate) + (shape - 1) * log(value) - rate * value


class LogGamma(_OfGammaLaw):
    """The logarithm of a gamma variate. Its arguments are the shape and the rate."""

    def log_pdf(self, value: Array, *arguments: Array) -> Array:
        (shape, rate), xp = arguments, array_namespace(value)
        return _log_gamma_constant(shape, rate) + shape * value - rate * xp.exp(value)


class InverseGamma(Entrywise):
    """Its arguments are the shape and the scale."""

    positive = True

    def log_pdf(self, value: Array, *arguments: Array) -> Array:
        shape, scale = arguments
        return _log_gamma_constant(shape, scale) - (shape + 1) * log(value) - scale / value


class NormalGamma(_OfGammaLaw):
    """A centred normal whose precision is a gamma variate of this shape and rate: a Student t."""

    def log_pdf(self, value: Array, *arguments: Array) -> Array:
        shape, rate = arguments
        constant = _log_gamma_constant(shape, rate) + log_gamma(shape + 0.5) - LOG_2PI / 2
        return constant - (shape + 0.5) * log(rate + value**2 / 2)


class Unstated(Entrywise):
    """For an entry of a user's own sweep, whose prior is inside the user's functions."""

    def log_pdf(self, value: Array, *arguments: Array) -> Array:
        return array_namespace(value).zeros_like(value)

    def why_improper(self, hyper: Named) -> str:
        return "Nothing says that a GibbsModel's density has every constant. Compare by LOO."

    def marginal(self, index: int, at: Floats, hyper: Named, data: Tree) -> None:
        return None


def unstated(entries: Block) -> Parameter:
    return Parameter(Unstated(entries.name, (), entries.shape), [entries])


def normal(
    name: str,
    mean: ArrayLike,
    var: ArrayLike,
    axis: Axis = None,
    unit: ArrayLike = 1.0,
    offset: ArrayLike = 0.0,
) -> Parameter:
    """A parameter with the hyperparameters ``name_mean`` and ``name_var``.

    ``mean`` and ``var`` are their defaults, in the user's units. A user sees ``offset + unit *
    value``, so choose those to make the value about one in size.
    """
    own = block(name, axis, unit=unit, offset=offset)
    centre = block(f"{name}_mean", axis, unit=unit, offset=offset)
    spread = block(f"{name}_var", axis, unit=np.square(unit))
    hypers = hyper(centre, "mean", mean, spread.name), hyper(spread, "variance", var)
    return Parameter(Normal(name, (centre.name, spread.name), own.shape), [own], hypers)


def inverse_gamma(
    name: str, shape: ArrayLike, scale: ArrayLike, axis: Axis = None, unit: ArrayLike = 1.0
) -> Parameter:
    """A positive parameter with the hyperparameters ``name_shape`` and ``name_scale``."""
    own = block(name, axis, unit=unit)
    hypers = (
        hyper(block(f"{name}_shape", axis), "positive", shape),
        hyper(block(f"{name}_scale", axis, unit=unit), "positive", scale),
    )
    return Parameter(InverseGamma(name, tuple(h.name for h in hypers), own.shape), [own], hypers)
