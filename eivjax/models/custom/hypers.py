"""Give a user's hyperparameters their kinds, from their names and values."""

import math
from collections.abc import Mapping

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats
from eivjax.protocol.hyperparameters import Hyper, Hyperparameters, build_prior, hyper
from eivjax.protocol.layout import Block, block, finite_array, triangle


def indexed_block(name: str, shape: tuple[int, ...]) -> Block:
    return block(name, *([str(i) for i in range(size)] for size in shape))


def _is_covariance(value: Floats) -> bool:
    square = value.ndim == 2 and len(value) == value.shape[1]
    return square and np.allclose(value, value.T, atol=0) and np.linalg.eigvalsh(value)[0] > 0


def _hyper(name: str, values: dict[str, Floats]) -> Hyper:
    value = values[name]
    plain = indexed_block(name, value.shape)
    if name.endswith("_mean"):
        spreads = [name.removesuffix("mean") + end for end in ("var", "cov", "sd")]
        sizes = {
            n: len(v) if _is_covariance(v) else v.size for n, v in values.items() if n in spreads
        }
        return hyper(plain, "mean", value, *[n for n in sizes if sizes[n] == value.size][:1])
    if _is_covariance(value):
        axis = [str(i) for i in range(len(value))]
        return hyper(triangle(name, axis), "matrix", value[np.tril_indices(len(value))])
    if name.endswith(("_var", "_cov", "_sd")):
        return hyper(plain, "positive" if name.endswith("_sd") else "variance", value)
    # Only the value suggests that this is a scale, so another value may be negative.
    return hyper(plain, "positive" if (value > 0).all() else "mean", value, above=-math.inf)


def read_prior(prior: object) -> Hyperparameters:
    if not isinstance(prior, Mapping) or not all(isinstance(name, str) for name in prior):
        raise InputError("the prior must be a dictionary from names to numbers or arrays.")
    values = {name: finite_array("prior", name, value) for name, value in prior.items()}
    return build_prior([_hyper(name, values) for name in values], {})
