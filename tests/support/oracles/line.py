"""The posterior of one line with a fixed normal population, by quadrature.

The intercept integrates out in closed form, which leaves a grid over slope and log scatter.
"""

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq


class LinePosterior:
    def __init__(self, table, prior, slopes, log_scatters):
        x, y = table["x"], table["y"]
        x_var = (table["x_err"] * prior.get("x_err_scale", 1)) ** 2
        y_var = (table["y_err"] * prior.get("y_err_scale", 1)) ** 2
        spread = prior.get("true_x_var", 1.0)
        shrink = spread / (spread + x_var)
        true_x = prior.get("true_x_mean", 0) * (1 - shrink) + shrink * x
        slope, scatter = slopes[:, None], np.exp(log_scatters)[None]

        variance = (scatter**2)[..., None] + y_var + (slope**2)[..., None] * shrink * x_var
        residual = y - slope[..., None] * true_x - prior["intercept_mean"]
        precision = (1 / variance).sum(-1) + 1 / prior["intercept_var"]
        shift = (residual / variance).sum(-1)
        misfit = (residual**2 / variance + np.log(variance)).sum(-1) - shift**2 / precision
        log_density = -(misfit + np.log(precision)) / 2
        log_density += stats.norm.logpdf(slope, prior["slope_mean"], prior["slope_var"] ** 0.5)
        if "wishart_df" in prior:
            law = stats.invgamma(prior["wishart_df"] / 2, scale=prior["wishart_scale"] / 2)
            log_density += law.logpdf(scatter**2) + 2 * log_scatters
        else:
            log_density += stats.t.logpdf(scatter, 2, scale=prior["scatter_scale"]) + log_scatters

        self.density = np.exp(log_density - log_density.max())
        weights = self.density * np.outer(np.gradient(slopes), np.gradient(log_scatters))
        self.weights = weights / weights.sum()
        edges = self.weights[[0, -1]].sum() + self.weights[:, [0, -1]].sum()
        assert edges < 1e-5, "the grid does not hold the posterior"
        self.grids = {"slope": slopes, "scatter": log_scatters}
        intercept = prior["intercept_mean"] + shift / precision
        self.moments = {
            "intercept": (intercept, 1 / precision),
            "slope": (slope, 0),
            "scatter": (scatter, 0),
        }

    def mean(self, name):
        return np.sum(self.weights * self.moments[name][0])

    def sd(self, name):
        mean, variance = self.moments[name]
        return np.sqrt(np.sum(self.weights * ((mean - self.mean(name)) ** 2 + variance)))

    def quantile(self, name, probability):
        if name == "intercept":
            mean, variance = self.moments[name]

            def excess(cut):
                return np.sum(self.weights * stats.norm.cdf(cut, mean, variance**0.5)) - probability

            return brentq(excess, *(self.mean(name) + 50 * self.sd(name) * np.array([-1, 1])))
        grid = self.grids[name]
        marginal = self.weights.sum(axis=int(name == "slope")) / np.gradient(grid)
        cdf = CubicSpline(grid, marginal).antiderivative()
        cut = brentq(lambda v: cdf(v) / cdf(grid[-1]) - probability, grid[0], grid[-1], xtol=1e-14)
        return cut if name == "slope" else np.exp(cut)

    def statistic(self, name, statistic):
        named = isinstance(statistic, str)
        return getattr(self, statistic)(name) if named else self.quantile(name, statistic)


def derivatives(table, prior, grids, statistic, names=("intercept", "slope", "scatter")):
    """Central differences of the quadrature, as a nested dictionary by hyperparameter."""
    found = {}
    for hyper, value in prior.items():
        step = 1e-4 * max(abs(value), 0.1)
        up, down = (LinePosterior(table, prior | {hyper: value + s}, *grids) for s in (step, -step))
        found[hyper] = {
            name: (up.statistic(name, statistic) - down.statistic(name, statistic)) / (2 * step)
            for name in names
        }
    return found
