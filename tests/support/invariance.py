"""A joint-distribution test (Geweke 2004), on independent replicates.

Parameters, latent values and data are drawn together from the model, by NumPy. Sweeps that leave
the posterior invariant then leave the mean of any function of all three unchanged. The replicates
are independent, so each paired difference gives an exact z score.
"""

import jax
import numpy as np
from scipy import stats

from eivjax.gibbs.program import Program
from eivjax.protocol.sweep import State

REPLICATES = 20_000
PASS, FAIL = 4.5, 8.0


def sweep_replicates(model, values, latent, data, wrong=None, sweeps=4):
    """``values`` are by name in the user's units. ``data`` replaces fields of the model's.

    ``wrong`` is a class to sweep with in place of the model's own.
    """
    layout = model.quantities
    program = Program(model.gibbs._replace(kind=wrong or model.gibbs.kind), model.priors, sweeps)
    hyper, shared = model.hyper, model.data
    flat = np.hstack([values[name].reshape(REPLICATES, -1) for name in layout.blocks])

    def run(seed, start, latent, own):
        table = shared._replace(**own)
        state = State(model.priors.restore(start, table), latent)
        state, block = program.advance(state, seed, 0, hyper, table)
        return block.draws[-1], state.latent

    seeds = np.random.default_rng(1).integers(2**32, size=(REPLICATES, 2), dtype=np.uint32)
    with jax.enable_x64(True):
        scaled = (flat - layout.offset) / layout.unit
        draws, latent = jax.device_get(jax.jit(jax.vmap(run))(seeds, scaled, latent, data))
    return layout.split(layout.offset + layout.unit * draws), latent


def largest_z(before, after):
    """Each argument is a list of arrays of test functions, with the replicates first."""
    old, new = (np.hstack([a.reshape(REPLICATES, -1) for a in side]) for side in (before, after))
    # Ranks tame the priors' heavy tails. Their squares test the spread.
    ranks = stats.rankdata(np.vstack([old, new]), axis=0) / REPLICATES - 1
    scores = np.hstack([ranks, ranks**2])
    change = scores[REPLICATES:] - scores[:REPLICATES]
    change = change[:, change.any(axis=0)]  # A fixed coefficient has nothing to test.
    return np.abs(change.mean(axis=0) / stats.sem(change)).max()


def pad(array, length):
    """``(replicates, rows, columns)`` to a kernel's ``(replicates, columns, padded rows)``."""
    return np.pad(array.swapaxes(1, 2), [(0, 0), (0, 0), (0, length - array.shape[1])])


def normal(random, covariance, rows):
    """``(replicates, rows, size)``, with one covariance for each replicate."""
    white = random.normal(size=(REPLICATES, rows, covariance.shape[-1]))
    return white @ np.linalg.cholesky(covariance).swapaxes(-1, -2)


def inverse_wishart(random, df, scale):
    size = scale.shape[-1]
    unit = stats.invwishart(df, np.eye(size)).rvs(REPLICATES, random).reshape(-1, size, size)
    root = np.linalg.cholesky(scale)
    return root @ unit @ root.swapaxes(-1, -2)


def half_t(random, scales):
    """Huang and Wand's (2013) covariance, with two degrees of freedom."""
    scales = np.atleast_1d(scales)
    a = stats.invgamma(0.5, scale=scales**-2).rvs((REPLICATES, len(scales)), random)
    return inverse_wishart(random, len(scales) + 1, 4 * np.eye(len(scales)) / a[:, None])


def draw_scatter(random, prior):
    if "wishart_df" in prior:
        return inverse_wishart(random, prior["wishart_df"], np.atleast_2d(prior["wishart_scale"]))
    return half_t(random, prior["scatter_scale"])


def draw_coefficients(random, prior, names, cross):
    """By name, from the normal prior."""
    mean, variance = (
        np.concatenate([np.ravel(prior[n + s]) for n in names]) for s in ("_mean", "_var")
    )
    flat = random.multivariate_normal(mean, prior.get(cross, np.diag(variance)), REPLICATES)
    shapes = [np.shape(prior[name + "_mean"]) for name in names]
    parts = np.split(flat, np.cumsum([np.prod(s, dtype=int) for s in shapes])[:-1], axis=1)
    return {n: part.reshape(-1, *s) for n, part, s in zip(names, parts, shapes, strict=True)}


def report_covariance(covariance, name, correlation):
    sd = np.sqrt(np.einsum("rii->ri", covariance))
    pairs = (covariance / sd[:, None] / sd[:, :, None])[:, *np.tril_indices(sd.shape[1], -1)]
    return {name: sd, correlation: pairs}


def read_covariance(values, name, correlation):
    sd = values[name].reshape(len(values[name]), -1)
    matrix = np.zeros((*sd.shape, sd.shape[1]))
    matrix[:, *np.tril_indices(sd.shape[1], -1)] = values.get(correlation, 0)
    return (matrix + matrix.swapaxes(1, 2) + np.eye(sd.shape[1])) * sd[:, None] * sd[:, :, None]


def log_normal(residual, covariance):
    """Summed over rows: ``residual`` is ``(replicates, rows, size)``."""
    solved = np.linalg.solve(covariance, residual[..., None])[..., 0]
    terms = (residual * solved).sum(-1) + np.linalg.slogdet(2 * np.pi * covariance)[1]
    return -terms.sum(-1) / 2
