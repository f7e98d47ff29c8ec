"""The RVM's sweep and densities, with a penalty for each weight."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from eivjax.models.rvm.basis import Family
from eivjax.models.rvm.data import Table
from eivjax.numerics import elementary, linalg, streams, variates
from eivjax.protocol.kernel import Named, State, Tree


class Prior(NamedTuple):
    hyper: Named
    design: Array
    gram: Array


def _draw_weights(
    penalties: Array, precision: Array, noise: Array, prior: Prior, data: Table
) -> Array:
    """A kernel matrix can be too nearly singular for the weights' precision to be factorised. So a
    damped copy of it only chooses a basis, in which the exact precision is well conditioned.
    """
    gram = precision * prior.gram
    damping = 100 * len(gram) * jnp.finfo(gram.dtype).eps * jnp.diag(gram)
    basis = linalg.whitener(gram + jnp.diag(penalties + damping))
    design = basis @ prior.design.T
    exact = precision * design @ design.T + (basis * penalties) @ basis.T
    return linalg.normal_from_precision(exact, precision * design @ data.y, noise) @ basis


@dataclass(frozen=True)
class RVMKernel:
    family: Family

    def prepare(self, hyper: Named, data: Table) -> Prior:
        design = self.family.design(data.pairs, hyper["kernel_scale"])
        return Prior({"noise_rate": jnp.zeros((), design.dtype)} | hyper, design, design.T @ design)

    def start(self, key: Array, chain: Array, prior: Prior, data: Table) -> State:
        weights = streams.normal(key, (len(data.y) + 1,), data.y.dtype)
        # The sweep draws the noise first, so its starting value is never read.
        return State({"weights": weights, "precision": jnp.ones((), data.y.dtype)})

    def noise(self, key: Array, sweeps: int, prior: Prior, data: Table) -> Tree:
        rows, hyper = len(data.y), prior.hyper
        shapes = jnp.append(
            jnp.full(rows + 1, hyper["penalty_shape"] + 0.5), hyper["noise_shape"] + rows / 2
        )
        return {
            "gamma": variates.gamma(streams.subkey(key, 0), shapes, size=(sweeps, rows + 2)),
            "normal": streams.normal(streams.subkey(key, 1), (sweeps, rows + 1), data.y.dtype),
        }

    def sweep(self, state: State, noise: Tree, prior: Prior, data: Table) -> State:
        """The penalties and the noise precision, and then the weights."""
        weights, hyper = state.params["weights"], prior.hyper
        penalties = noise["gamma"][:-1] / (hyper["penalty_rate"] + weights**2 / 2)
        squares = jnp.sum((data.y - prior.design @ weights) ** 2)
        precision = noise["gamma"][-1] / (hyper["noise_rate"] + squares / 2)
        weights = _draw_weights(penalties, precision, noise["normal"], prior, data)
        return State({"weights": weights, "precision": precision})

    def record(self, params: Named, data: Table) -> Named:
        weights = params["weights"]
        return {
            "scatter": params["precision"] ** -0.5,
            "intercept": weights[0],
            "weight": weights[1:],
        }

    def restore(self, values: Named, data: Table) -> Named:
        weights = jnp.append(values["intercept"], values["weight"])
        return {"weights": weights, "precision": values["scatter"] ** -2}

    def log_prior(self, params: Named, prior: Prior) -> Array:
        """With the penalties integrated out, and without terms in the hyperparameters alone."""
        hyper, precision = prior.hyper, params["precision"]
        spread = elementary.log(hyper["penalty_rate"] + params["weights"] ** 2 / 2).sum()
        noise = (hyper["noise_shape"] - 1) * jnp.log(precision) - hyper["noise_rate"] * precision
        return noise - (hyper["penalty_shape"] + 0.5) * spread

    def row_log_likelihood(self, params: Named, prior: Prior, data: Table) -> Array:
        residual, precision = data.y - prior.design @ params["weights"], params["precision"]
        return (jnp.log(precision / (2 * math.pi)) - precision * residual**2) / 2

    def log_likelihood(self, params: Named, prior: Prior, data: Table) -> Array:
        return self.row_log_likelihood(params, prior, data).sum()
