"""``tune_burn_in`` on posteriors with two modes.

A burn-in claims that a chain has forgotten its start. It is wrong if, just after it, chains that
began in one mode are still mostly there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import eivjax as ej
from benchmarks.calibration.judge import ERRORS

_CHAINS = 200


class Case(NamedTuple):
    """The modes differ in the sign of ``parameter``, and ``starts`` has a point in each."""

    name: str
    model: object
    parameter: str
    starts: tuple[dict, dict]


def _label_sweep(key, state, prior, data):
    """Two unit normals at plus and minus ``gap``."""
    first, second = jax.random.split(key)
    upper = jax.random.bernoulli(first, jax.nn.sigmoid(2 * prior["gap"] * state["x"]))
    return {"x": jnp.where(upper, prior["gap"], -prior["gap"]) + jax.random.normal(second)}


def _wide_start(key):
    return {"x": 5 * jax.random.normal(key)}


def cases() -> Iterator[Case]:
    for gap in 1.0, 2.0, 2.5, 3.0, 4.0, 6.0:
        model = ej.GibbsModel(_label_sweep, prior={"gap": gap}, start=_wide_start)
        yield Case(f"two normals at ±{gap:g}", model, "x", ({"x": gap}, {"x": -gap}))
    for seed in range(6):
        # The spread of y gives the size of the slope, and x hardly moves enough to give its sign.
        random = np.random.default_rng(seed)
        x = random.uniform(-0.1, 0.1, 30)
        options = {"x_err": 1.0, "y_err": 0.1 * 2**seed, "errors": "berkson", "scatter": False}
        model = ej.EIVRegression(
            x, random.normal(2 * random.normal(x), options["y_err"]), **options
        )
        yield Case(
            f"either sign, y error {options['y_err']:g}",
            model,
            "slope",
            ({"slope": 2}, {"slope": -2}),
        )


def outcome(case: Case, seed: int) -> str:
    burn_in = ej.tune_burn_in(case.model, seed=seed).burn_in
    if burn_in is None:
        return "none given"
    options = {"sampler": "gibbs", "chains": _CHAINS, "draws": 1, "burn_in": burn_in}
    fits = (
        ej.sample(case.model, start=one, seed=seed + i, **options)
        for i, one in enumerate(case.starts)
    )
    above, below = (np.mean(fit.draws[case.parameter] > 0) for fit in fits)
    return "right" if abs(above - below) < ERRORS * (0.5 / _CHAINS) ** 0.5 else "wrong in silence"
