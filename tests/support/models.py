"""One small fit of each kind of model."""

from functools import cache

import jax
import numpy as np
import pandas as pd

import eivjax as ej
from tests.support.cases import LINE, fixed_model

X, Y = LINE["x"], LINE["y"]
Z = X + np.random.default_rng(3).normal(size=46)
HOSTILE = ["<script>alert(1)</script>", "_cost $a$ / $\\b{"]


def own_model():
    def sweep(key, state, prior, data):
        return {"a": prior["a_mean"] + prior["a_sd"] * jax.random.normal(key)}

    return ej.GibbsModel(sweep, prior={"a_mean": 1.0, "a_sd": 2.0}, start={"a": 1.0})


MODELS = {
    "line": lambda: fixed_model().with_prior({"slope_mean": 1.7}),
    "plane": lambda: ej.EIVRegression(
        pd.DataFrame(dict(zip(HOSTILE, (X, Z), strict=True))),
        pd.Series(Y, name="</title><b>$y"),
        x_err=[0.3, 0.1],
        y_err=LINE["y_err"],
        corr=[0.2, 0],
    ),
    "linear": lambda: ej.LinearRegression(X, Y, covariates=Z),
    "student": lambda: ej.StudentTRegression(X, Y, df=4),
    "joint": lambda: ej.JointRegression(X, Y, instruments=Z),
    "changepoint": lambda: ej.ChangepointRegression(
        **ej.datasets.changepoint("ratio"), ratio=1, labels=range(1901, 1961)
    ),
    "rvm": lambda: ej.RVM(X[:20], np.sin(Y[:20]), folds=3),
    "sprvm": lambda: ej.SPRVM(X, np.sin(Y)),
    "own": own_model,
}


@cache
def fit_of(name):
    if name == "line":
        return ej.sample(MODELS[name]())
    sampler = "collapsed" if name in ("plane", "joint") else "gibbs"
    return ej.sample(MODELS[name](), sampler=sampler, draws=2000, burn_in=300)
