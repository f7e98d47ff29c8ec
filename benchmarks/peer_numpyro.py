"""The same posteriors in NumPyro, written as an expert would write them.

NUTS runs in float64 with a dense mass matrix, and the whole run is one compiled program. It is
tried with each form of the half-t scatter and each length of warm-up, and the best counts.
"""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

from benchmarks.measure import Result, timed

WARM_UPS = 150, 500


def _normal(name, prior):
    return numpyro.sample(name, dist.Normal(prior[f"{name}_mean"], np.sqrt(prior[f"{name}_var"])))


def half_t(name, scale):
    return numpyro.sample(name, dist.FoldedDistribution(dist.StudentT(2.0, 0.0, scale)))


def line_parameters(table, prior):
    slope = _normal("slope", prior)
    level = numpyro.sample(
        "level", dist.Normal(prior["intercept_mean"], np.sqrt(prior["intercept_var"]))
    )
    centre = np.mean(table["x"], axis=0) * (prior["intercept_at"] == "mean")
    intercept = numpyro.deterministic("intercept", level - jnp.dot(slope, centre))
    if "scatter_scale" in prior:
        if not prior["signed"]:
            return intercept, slope, half_t("scatter", prior["scatter_scale"]) ** 2
        # This spares NUTS the long tail that the logarithm has where the scatter may be zero.
        signed = numpyro.sample("signed", dist.StudentT(2.0, 0.0, prior["scatter_scale"]))
        return intercept, slope, numpyro.deterministic("scatter", jnp.abs(signed)) ** 2
    law = dist.InverseGamma(prior["wishart_df"] / 2, prior["wishart_scale"] / 2)
    variance = numpyro.sample("variance", law)
    numpyro.deterministic("scatter", jnp.sqrt(variance))
    return intercept, slope, variance


def population_of(prior):
    if "true_x_var" in prior:
        return prior["true_x_mean"], prior["true_x_var"]
    return _normal("true_x_mean", prior), half_t("true_x_sd", prior["true_x_scale"]) ** 2


def marginal_line(table, prior):
    intercept, slope, variance = line_parameters(table, prior)
    mean, spread = population_of(prior)
    x_var = spread + table["x_err"] ** 2
    if "true_x_var" not in prior:
        numpyro.sample("x", dist.Normal(mean, jnp.sqrt(x_var)), obs=table["x"])
    shrink = spread / x_var
    line = intercept + slope * (mean + shrink * (table["x"] - mean))
    y_var = variance + table["y_err"] ** 2 + slope**2 * shrink * table["x_err"] ** 2
    numpyro.sample("y", dist.Normal(line, jnp.sqrt(y_var)), obs=table["y"])


def latent_line(table, prior):
    intercept, slope, variance = line_parameters(table, prior)
    mean, spread = population_of(prior)
    true_x = table["x"] + table["x_err"] * numpyro.sample(
        "u", dist.Normal().expand(table["x"].shape)
    )
    numpyro.factor("population", dist.Normal(mean, jnp.sqrt(spread)).log_prob(true_x).sum())
    y_sd = jnp.sqrt(variance + table["y_err"] ** 2)
    numpyro.sample("y", dist.Normal(intercept + slope * true_x, y_sd), obs=table["y"])


def marginal_berkson(table, prior):
    """Every row has the same error bars here, so one covariance serves them all."""
    intercept, slope = _normal("intercept", prior), _normal("slope", prior)
    scatter = numpyro.sample(
        "cov", dist.InverseWishart(prior["wishart_df"], prior["wishart_scale"])
    )
    numpyro.deterministic("scatter", jnp.sqrt(jnp.diag(scatter)))
    law = dist.MultivariateNormal(
        intercept + table["x"] @ slope, scatter + table["x_err"] ** 2 * slope.T @ slope
    )
    numpyro.sample("y", law, obs=table["y"])


def marginal_plane(table, prior):
    """Two predictors under the default priors. The 3 by 3 Cholesky factors are written out."""
    intercept, slope, variance = line_parameters(table, prior)
    mean = _normal("true_x_mean", prior)
    sd = half_t("true_x_sd", prior["true_x_scale"])
    rho = numpyro.sample("true_x_corr", dist.Uniform(-1, 1))
    # Huang and Wand's prior has these margins, but ties the correlation to the two spreads.
    unexplained, relative = 1 - rho**2, sd**2 / prior["true_x_scale"] ** 2
    tie = 1.5 * jnp.log(2 + relative) - 2 * jnp.log(2 + unexplained * relative)
    numpyro.factor("tie", tie.sum() + jnp.log(unexplained))
    spread = jnp.outer(sd, sd) * jnp.array([[1, rho], [rho, 1]])
    x_err, y_err, cross = table["x_err"].T, table["y_err"], spread @ slope
    offset = table["x"].T - mean[:, None]
    a = jnp.sqrt(spread[0, 0] + x_err[0] ** 2)
    b = spread[0, 1] / a
    c = jnp.sqrt(spread[1, 1] + x_err[1] ** 2 - b**2)
    d = (cross[0] + table["corr"][0] * x_err[0] * y_err) / a
    e = (cross[1] - b * d) / c
    f = jnp.sqrt(slope @ cross + variance + y_err**2 - d**2 - e**2)
    first = offset[0] / a
    second = (offset[1] - b * first) / c
    third = (table["y"] - intercept - slope @ mean - d * first - e * second) / f
    numpyro.factor("rows", -jnp.sum(jnp.log(a * c * f) + (first**2 + second**2 + third**2) / 2))


def best(model, table, prior, draws, start, names, dense=None):
    """The form with the most effective draws per second."""
    forms = product((True, False) if "scatter_scale" in prior else (False,), WARM_UPS)
    start = start | {"signed": start["scatter"]}
    runs = (
        run(model, table, prior | {"signed": signed}, draws, start, warm_up, dense=dense)
        for signed, warm_up in forms
    )
    return max(runs, key=lambda result: result.rate(names))


def run(model, table, prior, draws, start, warm_up, chains=4, dense=None):
    """``start`` holds values near the posterior, which spares the peer a long search."""
    # A dense matrix over thousands of latent values would be a handicap.
    dense = dense or ([("level", "slope")] if model is latent_line else True)

    def chain(key):
        kernel = NUTS(model, dense_mass=dense, init_strategy=init_to_value(values=start))
        mcmc = MCMC(kernel, num_warmup=warm_up, num_samples=draws, progress_bar=False)
        mcmc.run(key, table, prior)
        return {name: value for name, value in mcmc.get_samples().items() if name != "u"}

    with jax.enable_x64(True), numpyro.validation_enabled(False):
        keys = jax.random.split(jax.random.key(0), chains)
        compiled, compilation = timed(lambda: jax.jit(chain).lower(keys[0]).compile())
        runs, seconds = timed(lambda: jax.device_get([compiled(key) for key in keys]))
    return Result(
        {name: np.stack([r[name] for r in runs]) for name in runs[0]}, seconds, compilation
    )
