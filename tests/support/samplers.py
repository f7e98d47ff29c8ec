"""Small Gibbs samplers whose behaviour is known exactly."""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import eivjax as ej


def bivariate_sweep(key, state, prior, data):
    r, z = prior["r"], jax.random.normal(key, (2,))
    a = prior["a_mean"] + r * state["b"] + jnp.sqrt(1 - r**2) * z[0]
    return {"a": a, "b": r * (a - prior["a_mean"]) + jnp.sqrt(1 - r**2) * z[1]}


def bivariate_density(state, prior, data):
    a, r = state["a"] - prior["a_mean"], prior["r"]
    return norm.logpdf(a) + norm.logpdf(state["b"], r * a, jnp.sqrt(1 - r**2))


def bivariate(r=0.8, **options):
    """Unit variances and correlation r. The mean of a is a_mean."""
    starts = [{"a": 0, "b": b} for b in (-3, -1, 1, 3)]
    defaults = {"start": starts, "log_density": bivariate_density}
    return ej.GibbsModel(bivariate_sweep, prior={"r": r, "a_mean": 0.5}, **defaults | options)


def two_mode_sweep(key, state, prior, data):
    """Each chain contracts quickly towards +5 or -5, and never crosses."""
    return {"x": 5 * jnp.tanh(state["x"]) + prior["noise"] * jax.random.normal(key)}


def two_modes():
    def start(key):
        return {"x": 5 * jax.random.normal(key)}

    return ej.GibbsModel(two_mode_sweep, prior={"noise": 0.3}, start=start)


def label_sweep(key, state, prior, data):
    """A label with prior probability p, and x ~ N(label, 1). So E[x] = p."""
    keys = jax.random.split(key)
    odds = jnp.log(prior["p"] / (1 - prior["p"])) + state["x"] - 0.5
    label = jax.random.bernoulli(keys[0], jax.nn.sigmoid(odds))
    return {"x": label + jax.random.normal(keys[1])}


def label_density(state, prior, data):
    return jnp.log(prior["p"] * norm.pdf(state["x"], 1) + (1 - prior["p"]) * norm.pdf(state["x"]))


def hidden_label(**options):
    starts = [{"x": -2.0}, {"x": 3.0}]
    return ej.GibbsModel(label_sweep, prior={"p": 0.3}, start=starts, **options)


def chaotic_sweep(key, state, prior, data):
    """It mixes well, but nearby chains fly apart."""
    return {"x": jnp.sin(prior["gain"] * state["x"] + jax.random.normal(key))}


def chaotic():
    return ej.GibbsModel(chaotic_sweep, prior={"gain": 2.3}, start=[{"x": 0.1}, {"x": 0.7}])
