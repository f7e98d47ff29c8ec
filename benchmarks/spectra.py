"""Dixit and Roy's test of prediction: two tables of spectra, split at random."""

from functools import partial

import numpy as np

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import timed

SPLITS, HELD_OUT = 20, 10
RESPONSES = {"gasoline": "octane", "cookie": "fat"}


def read(name):
    """The cookies' two documented outliers are left out."""
    table = tables.shared(f"{name}_nir.csv").drop([22, 60] if name == "cookie" else [])
    return table.filter(like="nm").to_numpy(), table[RESPONSES[name]].to_numpy()


def splits(rows):
    random = np.random.default_rng(0)
    return [np.split(random.permutation(rows), [HELD_OUT]) for _ in range(SPLITS)]


def sampled(kind, x, y, new, **options):
    model = kind(x, y, **options)
    fit = ej.sample(model) if kind is ej.SPRVM else ej.sample(model, draws=1250, burn_in=750)
    return ej.predict(fit, new)["mean"].to_numpy()


METHODS = {
    "RVM": partial(sampled, ej.RVM),
    "SPRVM": partial(sampled, ej.SPRVM),
    "SPRVM, marginal likelihood": partial(sampled, ej.SPRVM, tuning="marginal-likelihood"),
}


def held_out(name, predict):
    """The root mean square error of the standardised response, and the seconds for a split."""
    x, y = read(name)
    errors, seconds = [], []
    for out, kept in splits(len(y)):
        found, took = timed(partial(predict, x[kept], y[kept], x[out]))
        errors.append(np.sqrt(np.mean((found - y[out]) ** 2)) / y.std(ddof=1))
        seconds.append(took)
    return f"{np.mean(errors):.4f} ± {np.std(errors, ddof=1) / SPLITS**0.5:.4f}", np.median(seconds)
