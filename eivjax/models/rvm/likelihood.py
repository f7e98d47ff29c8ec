"""The two kernel models' parameters, tables and likelihoods."""

from dataclasses import dataclass
from typing import NamedTuple

from eivjax.models.rvm.basis import Family
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, array_namespace
from eivjax.numerics.elementary import LOG_2PI, log


class Weights(NamedTuple):
    """The RVM's parameters. Its penalties are integrated out."""

    precision: Array
    weights: Array  # The intercept, and then one for each row.


class Pairs(NamedTuple):
    pairs: Array  # Of rows: their distances, or their inner products.
    y: Array


@dataclass(frozen=True)
class WeightsLikelihood:
    family: Family

    def __call__(self, params: Weights, hyper: Named, data: Pairs) -> Array:
        """Equation 2.1a of Dixit and Roy."""
        design = self.family.design(data.pairs, hyper["kernel_scale"])
        residual = data.y - along_rows(params.weights) @ design.T
        return (log(params.precision) - LOG_2PI - params.precision * residual**2) / 2


def along_rows(weights: Array) -> Array:
    """With the weights' own axis last, where that of the rows is, and any draws before it."""
    return weights if weights.ndim == 1 else linalg.transpose(weights[..., 0])


class LogPenalty(NamedTuple):
    """The SPRVM's parameter. Its weights are integrated out."""

    log_penalty: Array


class Rotated(NamedTuple):
    """A ``Spectrum``, padded with zeros. It holds for one kernel scale."""

    s: Array
    z: Array
    turn: Array  # U' dK V, for the derivative in the kernel scale.
    v: Array
    mask: Array
    count: Array  # type: ignore[assignment]
    scale: Array

    def weights_law(self, params: LogPenalty, hyper: Named) -> tuple[Array, Array]:
        """The rotated weights' means and variances: equation 3.4a of Dixit and Roy."""
        precision, xp = hyper["noise_precision"], array_namespace(params)
        variance = 1 / (precision * self.s**2 + xp.exp(params.log_penalty))
        return precision * self.s * self.z * variance, variance


def penalty_likelihood(params: LogPenalty, hyper: Named, data: Rotated) -> Array:
    """One term for each singular value. It is of first order in a change of the kernel scale."""
    (mean, variance), xp = data.weights_law(params, hyper), array_namespace(params, data)
    precision, unfitted = hyper["noise_precision"], variance * xp.exp(params.log_penalty)
    residual = unfitted * data.z
    by_scale = precision * (residual @ data.turn * mean - variance * data.s * xp.diag(data.turn))
    constant = data.count * (log(precision) - LOG_2PI) / len(data.s)
    value = (constant + log(unfitted) - precision * residual * data.z) / 2
    return value + (hyper["kernel_scale"] - data.scale) * by_scale
