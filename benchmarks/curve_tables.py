"""Simulated tables about curves, with a standard normal true x."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    formula: str
    function: Callable
    """It takes the array library, x and the parameters."""
    truth: dict[str, float]
    x_err: float
    y_err: float
    scatter: float

    def table(self, rows, seed=0):
        random = np.random.default_rng(seed)
        true_x = random.normal(size=rows)
        noise = np.hypot(self.y_err, self.scatter) * random.normal(size=rows)
        return {
            "x": true_x + self.x_err * random.normal(size=rows),
            "y": self.function(np, true_x, **self.truth) + noise,
            "x_err": self.x_err,
            "y_err": self.y_err,
        }


CASES = {
    "parabola": Case(
        "a + b*x + c*x^2",
        lambda xp, x, a, b, c: a + b * x + c * x**2,
        {"a": 1.0, "b": 0.0, "c": 1.0},
        0.4,
        0.2,
        0.1,
    ),
    "exponential": Case(
        "a*exp(b*x)", lambda xp, x, a, b: a * xp.exp(b * x), {"a": 2.0, "b": 0.7}, 0.3, 0.1, 0.05
    ),
    "sine": Case(
        "a*sin(w*x + p)",
        lambda xp, x, a, w, p: a * xp.sin(w * x + p),
        {"a": 2.0, "w": 2.0, "p": 0.5},
        0.2,
        0.2,
        0.1,
    ),
    "broken line": Case(
        "a + b*max(x - k, 0)",
        lambda xp, x, a, b, k: a + b * xp.maximum(x - k, 0),
        {"a": 1.0, "b": 2.0, "k": 0.2},
        0.2,
        0.2,
        0.1,
    ),
}
