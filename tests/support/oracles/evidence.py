"""Marginal likelihoods of tiny tables, as the mean likelihood over quasi-random draws of the prior.

It is all written out with SciPy in the user's units. The draws are smooth in the hyperparameters,
so differences of the result give its derivatives.
"""

from functools import cache
from itertools import count

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtri

REPEATS = 4


@cache
def _uniforms(repeat, power):
    return stats.qmc.Sobol(24, seed=repeat).random_base2(power).T[..., None].clip(1e-12, 1 - 1e-12)


class Draws:
    """Each call takes a fresh coordinate, and gives ``(draws, 1)``."""

    def __init__(self, prior, repeat, power):
        self.prior, self._uniforms, self._next = prior, _uniforms(repeat, power), count()

    def uniform(self):
        return self._uniforms[next(self._next)]

    def of(self, name, at):
        return self.prior[name] if at is None else self.prior[name][at]

    def standard(self):
        return ndtri(self.uniform())

    def normal(self, name, at=None):
        return self.of(f"{name}_mean", at) + self.of(f"{name}_var", at) ** 0.5 * self.standard()

    def half_t(self, name):
        u = self.uniform()
        return self.prior[name] * u * np.sqrt(2 / (1 - u * u))

    def gamma(self, shape):
        return stats.gamma.ppf(self.uniform(), shape)

    def inverse_gamma(self, name, at):
        return self.of(f"{name}_scale", at) / self.gamma(self.of(f"{name}_shape", at))


def log_evidence(log_likelihood, prior, power=16):
    """And its standard error."""
    logs = [
        logsumexp(log_likelihood(Draws(prior, r, power))) - power * np.log(2)
        for r in range(REPEATS)
    ]
    return np.mean(logs), np.std(logs, ddof=1) / REPEATS**0.5


def _normal(value, mean, variance):
    return -(np.log(2 * np.pi * variance) + (value - mean) ** 2 / variance) / 2


def _row(x, y, line, noise, x_var, population, upper=False):
    """The density of x, times that of y given x. ``population`` is None for Berkson errors."""
    intercept, slope = line
    if population is None:
        return _normal(y, intercept + slope * x, noise + slope**2 * x_var)
    mean, variance = population
    trust = np.where(np.isnan(x), 0, variance / (variance + x_var))
    centre = intercept + slope * (mean + trust * (np.nan_to_num(x) - mean))
    spread = noise + slope**2 * variance * (1 - trust)
    of_y = _normal(y, centre, spread)
    if np.any(upper):
        of_y = np.where(upper, stats.norm.logcdf(y, centre, spread**0.5), of_y)
    return np.nan_to_num(_normal(x, mean, variance + x_var)) + of_y


def errors_in_variables(x, y, x_err=0.0, y_err=0.0, **options):
    def log_likelihood(draw):
        prior, line = draw.prior, (draw.normal("intercept"), draw.normal("slope"))
        noise, df = 0.0, prior.get("scatter_df", prior.get("df"))
        if "wishart_df" in prior:
            noise = prior["wishart_scale"] / 2 / draw.gamma(prior["wishart_df"] / 2)
        elif "scatter_scale" in prior:
            noise = draw.half_t("scatter_scale") ** 2
        if "scatter_df_shape" in prior:
            df = 1 + draw.gamma(prior["scatter_df_shape"]) / prior["scatter_df_rate"]
        x_var, y_var = (
            (
                bar
                * prior.get(f"{s}_err_scale", 1)
                * np.exp(prior.get(f"{s}_err_scale_sd", 0) * draw.standard())
            )
            ** 2
            for s, bar in (("x", x_err), ("y", y_err))
        )
        own_x, extra = x, 0.0
        if (again := options.get("x_replicates")) is not None:
            # Two readings are their mean and their difference, by a map of unit Jacobian.
            variance = np.mean((x - again) ** 2) / 2 * prior["x_err_scale"] ** 2
            variance = variance * np.exp(2 * prior["x_err_scale_sd"] * draw.standard())
            own_x, x_var, extra = (x + again) / 2, variance / 2, _normal(x - again, 0, 2 * variance)
        shares, populations = [1.0], [None]
        if "true_x_var" in prior:
            populations = [(prior["true_x_mean"], prior["true_x_var"])]
        elif "true_x_scale" in prior:
            if "component_concentration" in prior:
                first = stats.beta.ppf(draw.uniform(), *[prior["component_concentration"]] * 2)
                shares = [first, 1 - first]
            populations = [
                (draw.normal("true_x_mean"), draw.half_t("true_x_scale") ** 2) for _ in shares
            ]
        if df is not None:
            noise = noise * df / 2 / np.hstack([draw.gamma(df / 2) for _ in y])
        upper = options.get("y_upper", False)
        each = [
            np.log(share) + _row(own_x, y, line, noise + y_var, x_var, population, upper)
            for share, population in zip(shares, populations, strict=True)
        ]
        return np.sum(logsumexp(each, axis=0) + extra, axis=1)

    return log_likelihood


def changepoint(x, y, x_err, population):
    def log_likelihood(draw):
        x_var, place = (x_err * draw.prior["x_err_scale"]) ** 2, np.linspace(0, 1, len(x))
        laws = [
            (draw.normal("true_x_mean", s), draw.inverse_gamma("true_x_var", s)) for s in (0, 1)
        ]
        if population == "drifting":
            (start, early), (end, late) = laws
            laws = [(start + place * (end - start), np.where(place < 0.5, early, late))] * 2
        first, second = (
            _row(
                x,
                y,
                (draw.normal("intercept", s), draw.normal("slope", s)),
                draw.inverse_gamma("y_var", s),
                x_var,
                laws[s],
            )
            for s in (0, 1)
        )
        by_row = second.sum(axis=1, keepdims=True) + np.cumsum(first - second, axis=1)
        return logsumexp(by_row, axis=1) - np.log(len(x))

    return log_likelihood


def instrumented(x, y, z):
    def log_likelihood(draw):
        of_y = y - draw.normal("intercept") - draw.normal("slope") * x
        of_x = x - draw.normal("first_intercept") - draw.normal("first_slope") * z
        # A diagonal inverse-Wishart, as the variance of x's error and the regression on it.
        df, scale = draw.prior["wishart_df"], np.diag(draw.prior["wishart_scale"])
        x_var, left = scale[1] / 2 / draw.gamma((df - 1) / 2), scale[0] / 2 / draw.gamma(df / 2)
        gain = draw.standard() * np.sqrt(left / scale[1])
        return np.sum(_normal(of_x, 0, x_var) + _normal(of_y, gain * of_x, left), axis=1)

    return log_likelihood


def kernel_machine(x, y):
    """With the weights integrated out. Its priors are stated on the standardised columns."""
    u, v = ((c - c.mean()) / c.std(ddof=1) for c in (x, y))

    def log_likelihood(draw):
        prior = draw.prior
        design = np.c_[np.ones(len(u)), np.exp(-(((u[:, None] - u) / prior["kernel_scale"]) ** 2))]
        single = "noise_precision" in prior
        penalties = [draw.gamma(prior["penalty_shape"]) for _ in design.T[: 1 if single else None]]
        variances = prior["penalty_rate"] / np.hstack(penalties)
        precision = (
            prior["noise_precision"]
            if single
            else draw.gamma(prior["noise_shape"]) / prior["noise_rate"]
        )
        covariance = (design * variances[:, None]) @ design.T + np.eye(len(u)) / np.reshape(
            precision, (-1, 1, 1)
        )
        squares = np.linalg.solve(covariance, v[:, None])[..., 0] @ v
        logs = -(np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2
        return logs - len(y) * np.log(y.std(ddof=1))

    return log_likelihood
