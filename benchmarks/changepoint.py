"""The changepoint sampler's cost against the number of rows, and beside JAGS."""

from functools import partial

import numpy as np

import eivjax as ej
from benchmarks import peer_jags
from benchmarks.measure import figure, header, row, side_by_side, use_one_core
from benchmarks.samplers import ours
from benchmarks.tables import USUGA_PRIOR as PRIOR
from benchmarks.tables import changepoint_model

NAMES = "changepoint", "intercept", "slope", "true_x_mean", "true_x_var", "y_var", "x_err_var"

MODEL = """
model {
  changepoint ~ dcat(flat)
  for (s in 1:2) {
    intercept[s] ~ dnorm(intercept_mean[s], 1 / 15)
    slope[s] ~ dnorm(slope_mean[s], 1 / 15)
    true_x_mean[s] ~ dnorm(true_x_mean_mean[s], 1 / 15)
    tx[s] ~ dgamma(2, 5)
    ty[s] ~ dgamma(2, 5)
    tu[s] ~ dgamma(2, 5)
    true_x_var[s] <- 1 / tx[s]
    y_var[s] <- 1 / ty[s]
    x_err_var[s] <- 1 / tu[s]
    shrink[s] <- tu[s] / (tu[s] + tx[s])
    x_precision[s] <- tx[s] * shrink[s]
    y_precision[s] <- 1 / (y_var[s] + slope[s]^2 / (tu[s] + tx[s]))
  }
  for (i in 1:length(x)) {
    g[i] <- 1 + (i > changepoint)
    ROW
  }
}
"""
SAMPLED = """true_x[i] ~ dnorm(true_x_mean[g[i]], tx[g[i]])
    x[i] ~ dnorm(true_x[i], tu[g[i]])
    y[i] ~ dnorm(intercept[g[i]] + slope[g[i]] * true_x[i], ty[g[i]])"""
INTEGRATED = """x[i] ~ dnorm(true_x_mean[g[i]], x_precision[g[i]])
    y[i] ~ dnorm(intercept[g[i]] + slope[g[i]] * (true_x_mean[g[i]]
        + shrink[g[i]] * (x[i] - true_x_mean[g[i]])), y_precision[g[i]])"""


def cost():
    sizes = 1000, 10_000, 100_000
    draws = [4_096_000 // rows for rows in sizes]
    pairs = zip(sizes, draws, strict=True)
    calls = [partial(ej.sample, changepoint_model(n, n // 2), draws=d, burn_in=0) for n, d in pairs]
    header("Rows", "Sweep (µs)", "For each row (ns)")
    for rows, count, seconds in zip(sizes, draws, side_by_side(*calls, repeats=3), strict=True):
        row(f"{rows:,}", seconds / (4 * count) * 1e6, seconds / (4 * count * rows) * 1e9)


def beside_jags():
    data = dict(ej.datasets.changepoint("ratio"))
    result = ours(ej.ChangepointRegression(**data, prior=PRIOR), "gibbs", 25_000)
    data |= {name: PRIOR[name] for name in PRIOR if name.endswith("_mean")} | {"flat": np.ones(60)}
    start = {name: result.draws[name].mean(axis=(0, 1)) for name in NAMES[1:4]} | {
        "changepoint": 20
    }
    header("Sampler", "ESS/s", "eivjax is faster by", "Gap (MC errors)")
    row("eivjax", result.rate(NAMES), 1, "")
    for name, rows in ("true x sampled", SAMPLED), ("true x integrated", INTEGRATED):
        peer = peer_jags.run_model(MODEL.replace("ROW", rows), data, start, NAMES, 10_000)
        slower = figure(result.rate(NAMES) / peer.rate(NAMES))
        row(f"JAGS, {name}", peer.rate(NAMES), slower, f"{peer.gap(result, NAMES):.1f}")


def main():
    use_one_core()
    cost()
    if peer_jags.available():
        beside_jags()


if __name__ == "__main__":
    main()
