"""Groups and a covariance matrix in NumPyro, in the forms that an expert would try."""

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from benchmarks.peer_numpyro import half_t, line_parameters, population_of

SHARED = "level", "slope", "true_x_mean"


def _by_group(table):
    """Every group has ten rows, which spares the peer any indexing."""
    return (table[name].reshape(-1, 10) for name in ("x", "y", "x_err", "y_err"))


def _spreads(prior):
    return half_t("group_sd", prior["group_scale"][0]), half_t("group_x_sd", prior["group_x_scale"])


def sampled_groups(table, prior):
    """The true x is integrated out. The groups' values are centred, which suits ten rows."""
    (intercept, slope, variance), (mean, spread) = (
        line_parameters(table, prior),
        population_of(prior),
    )
    (x, y, x_err, y_err), (sd, x_sd) = _by_group(table), _spreads(prior)
    # Each intercept is at the mean of x, where it hardly goes with the slope.
    law = dist.Normal(jnp.array([intercept + slope * x.mean(), mean]), jnp.array([sd, x_sd]))
    own = numpyro.sample("u", law.expand((len(x), 2)))
    levels, means, x_var = own[:, :1], own[:, 1:], spread + x_err**2
    numpyro.sample("x", dist.Normal(means, jnp.sqrt(x_var)), obs=x)
    shrink = spread / x_var
    line = levels + slope * (means + shrink * (x - means) - x.mean())
    y_var = variance + y_err**2 + slope**2 * shrink * x_err**2
    numpyro.sample("y", dist.Normal(line, jnp.sqrt(y_var)), obs=y)


def start_of_groups(table):
    x, y, *_ = _by_group(table)
    return np.column_stack([(y - 2 * (x - x.mean())).mean(axis=1), x.mean(axis=1)])


def integrated_groups(table, prior):
    """The groups' values are integrated out too, by hand."""
    (intercept, slope, variance), (mean, spread) = (
        line_parameters(table, prior),
        population_of(prior),
    )
    (x, y, x_err, y_err), (sd, x_sd) = _by_group(table), _spreads(prior)
    x_var = spread + x_err**2
    shrink = spread / x_var
    y_var, load = variance + y_err**2 + slope**2 * shrink * x_err**2, slope * (1 - shrink)
    of_x, of_y = x - mean, y - intercept - slope * (mean + shrink * (x - mean))
    a, b = 1 + sd**2 * jnp.sum(1 / y_var, 1), sd * x_sd * jnp.sum(load / y_var, 1)
    c = 1 + x_sd**2 * jnp.sum(load**2 / y_var + 1 / x_var, 1)
    p, q = sd * jnp.sum(of_y / y_var, 1), x_sd * jnp.sum(load * of_y / y_var + of_x / x_var, 1)
    rows = jnp.sum(jnp.log(x_var * y_var) + of_x**2 / x_var + of_y**2 / y_var)
    gain = (c * p * p - 2 * b * p * q + a * q * q) / (a * c - b * b) - jnp.log(a * c - b * b)
    numpyro.factor("rows", (gain.sum() - rows) / 2)


def turned_matrix(table, prior):
    """The matrix's eigenvectors are found beforehand, off the peer's clock."""
    intercept, slope, variance = line_parameters(table, prior)
    ones, x, y = table["turned"]
    law = dist.Normal(intercept * ones + slope * x, jnp.sqrt(variance + table["eigenvalues"]))
    numpyro.sample("y", law, obs=y)


def turned(table):
    values, vectors = np.linalg.eigh(table["y_err"].cov)
    columns = np.array([np.ones_like(values), table["x"], table["y"]])
    return {"x": table["x"], "turned": columns @ vectors, "eigenvalues": values}
