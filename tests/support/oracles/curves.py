"""A curve's posterior with the true x on a dense grid, and importance sampling over the rest."""

import numpy as np
from scipy import special, stats

SCALES = {"scatter": "scatter_scale", "true_x_sd": "true_x_scale"}
SCALES |= {"group_sd": "group_scale", "group_x_sd": "group_x_scale"}
GRID = np.linspace(-6.5, 6.5, 521)


def row_densities(curve, table, values, berkson=False):
    """On the grid of each row's x error: ``(draws, rows, grid)``. And the true x there."""
    column = {name: v[:, None, None] for name, v in values.items()}
    x, y, x_err, y_err = (
        np.broadcast_to(table[name], len(table["x"]))[:, None]
        for name in ("x", "y", "x_err", "y_err")
    )
    true_x, corr = x - x_err * GRID, table.get("corr", 0.0)
    parameters = {n: v for n, v in column.items() if not n.startswith(("scatter", "true_x"))}
    with np.errstate(invalid="ignore"):
        mean = curve(np, true_x, **parameters) + corr * y_err * GRID
    sd = np.sqrt(column.get("scatter", 0) ** 2 + (1 - corr**2) * y_err**2)
    z, density = (y - mean) / sd, np.exp(-(GRID**2) / 2) * (GRID[1] - GRID[0]) / (2 * np.pi) ** 0.5
    of_y = np.exp(-z * z / 2) / (sd * (2 * np.pi) ** 0.5)
    if "y_upper" in table:
        of_y = np.where(table["y_upper"][:, None], special.ndtr(z), of_y)
    if not berkson:
        z = (true_x - column["true_x_mean"]) / column["true_x_sd"]
        density = density * np.exp(-z * z / 2) / (column["true_x_sd"] * (2 * np.pi) ** 0.5)
    return np.nan_to_num(density * of_y), true_x


def log_prior(prior, values):
    total = 0
    for name, v in values.items():
        if scale := SCALES.get(name):
            total = total + np.log(2) + stats.t(2, scale=prior[scale]).logpdf(v)
        else:
            total = total + stats.norm(prior[f"{name}_mean"], prior[f"{name}_var"] ** 0.5).logpdf(v)
    return total


class Reference:
    """``log_likelihood`` takes values by name. The fit only suggests where to look."""

    def __init__(self, fit, log_likelihood, count=6000):
        self.names = list(fit.draws)
        seen = np.column_stack([fit.draws[name].ravel() for name in self.names])
        law = stats.multivariate_t(seen.mean(axis=0), 1.3 * np.cov(seen.T), df=6, seed=1)
        points = law.rvs(count)
        spreads = [i for i, n in enumerate(self.names) if n.endswith(("scatter", "_sd"))]
        self.points = points[(points[:, spreads] > 0).all(axis=1)]
        logs = np.concatenate(
            [
                log_likelihood(values) + log_prior(fit.model.prior, values)
                for values in (self.named(part) for part in np.array_split(self.points, 100))
            ]
        )
        logs -= law.logpdf(self.points)
        self.weights = special.softmax(logs)
        self.log_evidence = special.logsumexp(logs) - np.log(count)
        self.evidence_error = np.sqrt(np.sum(self.weights**2) - 1 / count)

    def named(self, points):
        return dict(zip(self.names, points.T, strict=True))

    def mean(self, values):
        """And its Monte Carlo error."""
        mean = self.weights @ values
        return mean, np.sqrt(self.weights**2 @ (values - mean) ** 2)

    def largest_gap(self, fit):
        """In Monte Carlo errors, over each mean, variance and 2.5% tail."""
        from eivjax.diagnostics import mcse

        gaps = []
        for name, column in self.named(self.points).items():
            draws = fit.draws[name]
            centre, low, high = np.quantile(draws, [0.5, 0.025, 0.975])
            ours, theirs = (
                [v, (v - centre) ** 2, 1.0 * (v < low), 1.0 * (v > high)] for v in (draws, column)
            )
            for own, other in zip(ours, theirs, strict=True):
                mean, error = self.mean(other)
                gaps.append(abs(own.mean() - mean) / np.hypot(mcse(own), error))
        return max(gaps)


def by_dense_grid(fit, curve, table, berkson=False):
    def log_likelihood(values):
        with np.errstate(divide="ignore"):
            return np.log(row_densities(curve, table, values, berkson)[0].sum(axis=2)).sum(axis=1)

    return Reference(fit, log_likelihood)
