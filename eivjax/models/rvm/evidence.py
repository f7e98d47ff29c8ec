"""Choose the single-penalty model's settings by its marginal likelihood."""

import numpy as np

from eivjax.models.rvm.spectrum import Penalty, Spectrum, decompose
from eivjax.models.rvm.tuning import Search
from eivjax.numerics.arrays import Floats
from eivjax.protocol.tuning import Tuning

_STEPS = 60


def _spectrum(search: Search, scale: float, prior: Penalty) -> Spectrum | None:
    spectrum = decompose(search.family.design(search.pairs, scale), search.y)
    return spectrum if prior.shape > -spectrum.rank / 2 else None


def log_evidence(search: Search, logs: Floats, prior: Penalty) -> tuple[float, Floats]:
    """Its value and gradient at the logarithms of the kernel scale and the noise precision."""
    scale, precision = np.exp(logs)
    if (spectrum := _spectrum(search, scale, prior)) is None:
        return -np.inf, np.array([-1.0, 0.0])
    ridges, (weights,), (value,), _ = spectrum.posterior(np.array([precision]), prior)
    used, s, z = weights > 1e-15, spectrum.s, spectrum.z
    inverse = 1 / (ridges[used, None] + s**2)
    mean, residual = inverse * s * z, inverse * ridges[used, None] * z
    turn = spectrum.rotated(search.family.derivative(search.pairs, scale))
    by_scale = precision * np.sum((residual @ turn) * mean, axis=1) - inverse @ (s * np.diag(turn))
    by_precision = (len(search.y) - inverse @ s**2 - precision * np.sum(residual**2, axis=1)) / 2
    return float(value), np.array([scale * by_scale, by_precision]) @ weights[used]


def maximise_evidence(search: Search, prior: Penalty) -> Tuning:
    """From the best point of the grid, and within it. The gradient's size says little about the
    distance to the top, so the steps follow its sign.
    """
    import optax

    score = np.full((len(search.scales), len(search.precisions)), np.nan)
    for row, scale in zip(score, search.scales, strict=True):
        if spectrum := _spectrum(search, scale, prior):
            row[:] = spectrum.posterior(search.precisions, prior).log_evidence
    low, high = np.log([search.scales[[0, -1]], search.precisions[[0, -1]]]).T
    logs, optimiser = np.log(search.best(score)), optax.rprop(0.1, max_step_size=0.5)
    state, visited = optimiser.init(logs), []
    for _ in range(_STEPS):
        value, gradient = log_evidence(search, logs, prior)
        visited.append((value, *np.exp(logs).tolist()))
        step, state = optimiser.update(-np.sign(gradient), state)
        logs = np.clip(logs + np.asarray(step, float), low, high)
    _, scale, precision = max(visited)
    return search.result("marginal-likelihood", scale, precision, search.surface(score=score))
