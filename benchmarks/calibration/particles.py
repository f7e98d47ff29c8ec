"""The reference for limits and for two predictors: tempered particles, and then a long run.

The particles start as draws from the prior, so they come to the posterior from outside its tails.
Islands never exchange particles, and the spread of their answers gives the reference's own error.
"""

from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from benchmarks.calibration.charts import Shares, Slopes, point_of
from benchmarks.calibration.density import HALF_T_DF, Posterior
from benchmarks.calibration.marginal import TAILS, Marginal, Reference, moments

_ISLANDS, _EACH = 16, 256
_COUNT = _ISLANDS * _EACH
_WORTH = 1e5
_SWEEPS, _MOST_SWEEPS = 60, 240
_WARM_UPS, _SWEEPS_A_STAGE = 5, 2
_PROPOSAL_DF = 4
_WINDOW = 0.004  # The probability on each side of a quantile that gives its density.


def _from_prior(posterior: Posterior, random: np.random.Generator) -> np.ndarray:
    width, df = posterior.width, HALF_T_DF
    slope = random.normal(posterior.slope_mean, np.sqrt(posterior.slope_var), (_COUNT, width))
    scatter = posterior.scatter_scale * np.abs(random.standard_t(df, _COUNT))
    # Given its auxiliary scales, the precision of the true x is a Wishart matrix.
    scales = posterior.spread_scale * np.sqrt(2 * df * random.gamma(0.5, size=(_COUNT, width)))
    normal = random.normal(size=(_COUNT, width, df + width - 1))
    covariance = np.linalg.inv(normal @ normal.swapaxes(1, 2))
    sd = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    angle = [np.arccos(covariance[:, 0, 1] / sd.prod(axis=1))] if width == 2 else []
    offsets = random.normal(size=((width + 1) * posterior.has_limits, _COUNT))
    return np.vstack([slope.T, np.log(scatter), np.log(sd * scales).T, *angle, offsets])


class _Proposals:
    """Fitted to the particles once and then frozen, so that every move is an exact one."""

    def __init__(self, places: np.ndarray, random: np.random.Generator) -> None:
        self.places, self.random = places.copy(), random
        self.mean, self.root = places.mean(axis=1)[:, None], np.linalg.cholesky(np.cov(places))
        self.whitener = np.linalg.inv(self.root)

    def _log_t(self, place: np.ndarray) -> np.ndarray:
        square = ((self.whitener @ (place - self.mean)) ** 2).sum(axis=0)
        return -(_PROPOSAL_DF + len(place)) / 2 * np.log(_PROPOSAL_DF + square)

    def jump(self, place: np.ndarray) -> tuple:
        """A fresh draw from a t law, and the log of its Hastings ratio."""
        stretch = np.sqrt(_PROPOSAL_DF / self.random.chisquare(_PROPOSAL_DF, _COUNT))
        new = self.mean + self.root @ self.random.standard_normal(place.shape) * stretch
        return new, self._log_t(place) - self._log_t(new)

    def step(self, place: np.ndarray) -> tuple:
        """Differential evolution (ter Braak 2006), at several scales to suit a narrow ridge."""
        first, second = self.random.integers(_COUNT, size=(2, _COUNT))
        scale = self.random.uniform(0.05, 1, _COUNT)
        return place + scale * (self.places.take(first, 1) - self.places.take(second, 1)), 0.0


class _Particles:
    """Their target is prior * likelihood ** heat * tilt."""

    def __init__(self, posterior: Posterior, seed: int) -> None:
        self.posterior, self.random = posterior, np.random.default_rng(seed)
        self.heat, self.tilt = 0.0, lambda values: 1.0
        self.state = _from_prior(posterior, self.random)
        self.terms = self._terms(self.state)

    def _terms(self, state: np.ndarray) -> np.ndarray:
        """Log prior, log likelihood, the intercept's sd and mean, the slopes and the scatter."""
        at = point_of(state, self.posterior.width)
        log, intercept, sd = self.posterior.likelihood(at)
        return np.array([self.posterior.log_prior(at), log, sd, intercept, *at.slope, at.scatter])

    def _log_target(self, terms: np.ndarray) -> np.ndarray:
        return terms[0] + self.heat * terms[1] + np.log(self.tilt(terms[3:]))

    def _move(self, chart: Slopes, propose) -> None:
        place, ratio = propose(chart.enter(self.state))
        state = chart.leave(place)
        terms = self._terms(state)
        ratio += self._log_target(terms) + chart.log_volume(state)
        ratio -= self._log_target(self.terms) + chart.log_volume(self.state)
        # A place off the chart gives NaN, and so is refused.
        accepted = np.isfinite(ratio) & (ratio > -self.random.standard_exponential(_COUNT))
        if self.posterior.width == 2:
            accepted &= np.abs(point_of(state, 2).angle - np.pi / 2) < np.pi / 2
        self.state = np.where(accepted, state, self.state)
        self.terms = np.where(accepted, terms, self.terms)

    def sweeps(self, count: int) -> np.ndarray:
        """The intercept, slopes, scatter and weight, as ``(value, island, draw)``."""
        charts = [kind(self.posterior.width) for kind in (Slopes, Shares)]
        proposals = [_Proposals(chart.enter(self.state), self.random) for chart in charts]
        kept = []
        for _ in range(count):
            for chart, proposal in zip(charts, proposals, strict=True):
                self._move(chart, proposal.jump)
                self._move(chart, proposal.step)
                sd, values = self.terms[2], self.terms[3:]
                weight = np.ones(_COUNT) / self.tilt(values)
                kept.append([self.random.normal(values[0], sd), *values[1:], weight])
        return np.moveaxis(np.array(kept), 0, 2).reshape(len(kept[0]), _ISLANDS, -1)

    def _resample(self, log_weights: np.ndarray) -> None:
        chosen = []
        for island, logs in enumerate(log_weights.reshape(_ISLANDS, _EACH)):
            comb = (np.arange(_EACH) + self.random.uniform()) / _EACH
            chosen.extend(island * _EACH + np.searchsorted(softmax(logs).cumsum()[:-1], comb))
        self.state, self.terms = self.state.take(chosen, 1), self.terms.take(chosen, 1)

    def temper(self) -> None:
        def spare(logs: np.ndarray, rise: float) -> float:
            """Each stage keeps half of the effective particles."""
            return 1 / np.sum(softmax(rise * logs) ** 2) - _COUNT / 2

        while self.heat < 1:
            logs, rise = np.nan_to_num(self.terms[1], nan=-1e300), 1 - self.heat
            if spare(logs, rise) < 0:
                rise = brentq(partial(spare, logs), 1e-30, rise, xtol=1e-30, rtol=1e-3)
            self._resample(rise * logs)
            self.heat += rise
            self.sweeps(_SWEEPS_A_STAGE)

    def favour_tails(self) -> None:
        """Far tails decide a heavy-tailed sd. So visit them more often, and weigh them less."""
        mean, sd = (f(self.terms[3:], axis=1, keepdims=True) for f in (np.mean, np.std))
        self.tilt = lambda values: 1 + (((values - mean) / sd) ** 2).mean(axis=0)
        self._resample(np.log(self.tilt(self.terms[3:])))
        for _ in range(_WARM_UPS):
            self.sweeps(_SWEEPS_A_STAGE)


def _marginal(draws: np.ndarray, weights: np.ndarray) -> tuple[Marginal, float]:
    """And the independent draws that it is worth, by the islands' influence on each statistic."""
    weights = weights / weights.sum()
    mean, sd, kurtosis = moments(weights, draws)
    order = np.argsort(draws, axis=None)
    levels = TAILS + _WINDOW * np.array([[-1], [0], [1]])
    low, cuts, high = np.interp(levels, weights.take(order).cumsum(), draws.take(order))
    found = Marginal(np.array([mean, sd, *cuts]), kurtosis, 2 * _WINDOW / (high - low))

    z = (draws - mean) / sd
    scores = [z, (z**2 - 1) / np.sqrt(kurtosis - 1)]
    scores += [((draws < c) - p) / np.sqrt(p * (1 - p)) for c, p in zip(cuts, TAILS, strict=True)]
    variances = [_ISLANDS * (weights * score).sum(axis=1).var(ddof=1) for score in scores]
    return found, 1 / np.mean(variances)


def particles(posterior: Posterior, seed: int = 0) -> Reference:
    with np.errstate(all="ignore"):
        swarm = _Particles(posterior, seed)
        swarm.temper()
        swarm.favour_tails()
        kept, done, wanted = [], 0, _SWEEPS
        while True:
            kept.append(swarm.sweeps(wanted - done))
            *draws, weights = np.concatenate(kept, axis=2)
            found, worths = zip(*(_marginal(one, weights) for one in draws), strict=True)
            done, worth = wanted, min(worths)
            if worth > _WORTH or done == _MOST_SWEEPS:
                return Reference(list(found), worth)
            wanted = min(int(1.3 * done * _WORTH / worth), _MOST_SWEEPS)
