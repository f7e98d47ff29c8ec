"""A two-lump population with upper limits, at n = 1000, beside JAGS."""

import numpy as np

import eivjax as ej
from benchmarks import peer_jags
from benchmarks.measure import figure, header, row, use_one_core
from benchmarks.samplers import ours

NAMES = "slope", "scatter"
MODEL = """
model {
  level ~ dnorm(intercept_mean, 1 / intercept_var)
  slope ~ dnorm(slope_mean, 1 / slope_var)
  tie ~ dgamma(0.5, scatter_scale^-2)
  precision ~ dgamma(1, 2 * tie)
  scatter <- precision^-0.5
  share ~ ddirch(ones)
  for (k in 1:length(ones)) {
    centre[k] ~ dnorm(true_x_mean_mean, 1 / true_x_mean_var)
    own_tie[k] ~ dgamma(0.5, true_x_scale^-2)
    tightness[k] ~ dgamma(1, 2 * own_tie[k])
  }
  for (i in 1:length(x)) {
    lump[i] ~ dcat(share)
    true_x[i] ~ dnorm(centre[lump[i]], tightness[lump[i]])
    x[i] ~ dnorm(true_x[i], x_err[i]^-2)
    RESPONSE
    detected[i] ~ dinterval(y[i], limit)
  }
}
"""
LINE = "level + slope * (true_x[i] - middle)"
SETTINGS = {
    "true y sampled": f"true_y[i] ~ dnorm({LINE}, precision)\ny[i] ~ dnorm(true_y[i], y_err[i]^-2)",
    "true y integrated": f"y[i] ~ dnorm({LINE}, 1 / (1 / precision + y_err[i]^2))",
}


def main():
    use_one_core()
    random, rows = np.random.default_rng(0), 1000
    true_x = random.choice([-1.0, 1.0], rows) + 0.5 * random.normal(size=rows)
    x_err, y_err = 0.3 * random.uniform(0.5, 1.5, (2, rows))
    x, y = random.normal([true_x, 1 + 2 * true_x], [x_err, np.hypot(0.5, y_err)])
    limit, bars = np.quantile(y, 0.2), {"x_err": x_err, "y_err": y_err}
    model = ej.EIVRegression(x, y.clip(limit), **bars, y_upper=y < limit, population="mixture")
    result = ours(model, "gibbs", 10_000, repeats=1)
    header("Sampler", "ESS/s", "eivjax is faster by", "Gap (MC errors)")
    row("eivjax, Gibbs", result.rate(NAMES), 1, "")
    data = {n: v for n, v in model.prior.items() if n in MODEL} | bars
    data |= {"x": x, "y": np.where(y < limit, np.nan, y), "detected": 1 * (y >= limit)}
    data |= {"limit": limit, "middle": x.mean(), "ones": np.ones(3)}
    start = {"level": y.mean(), "slope": 2, "precision": 4, "true_x": x, "centre": [-1, 1, 1]}
    start |= {"y": np.where(y < limit, limit - 0.1, np.nan), "lump": 1 + (x > 0)}
    for name, response in SETTINGS.items():
        peer = peer_jags.run_model(MODEL.replace("RESPONSE", response), data, start, NAMES, 3000)
        slower = figure(result.rate(NAMES) / peer.rate(NAMES))
        row(f"JAGS, {name}", peer.rate(NAMES), slower, f"{peer.gap(result, NAMES):.1f}")


if __name__ == "__main__":
    main()
