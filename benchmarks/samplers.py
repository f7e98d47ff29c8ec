"""Effective draws per second beside JAGS and NumPyro, with the same model, priors and core."""

import argparse
from functools import partial

import jax
import numpy as np

import eivjax as ej
from benchmarks import peer_jags, peer_numpyro, tables
from benchmarks.measure import Result, figure, header, row, timed, use_one_core

NAMES = "intercept", "slope", "scatter"
TOO_FEW = 100


def ours(model, sampler, draws, burn_in=None, repeats=3) -> Result:
    """The whole of ``sample``: tuning or fitting the proposal, then the draws."""
    jax.clear_caches()
    call = partial(ej.sample, model, sampler=sampler, burn_in=burn_in)
    compilation = timed(lambda: call(draws=1))[1] - timed(lambda: call(draws=1))[1]
    runs = [timed(lambda: call(draws=draws)) for _ in range(repeats)]
    return Result(runs[0][0].draws, float(np.median([t for _, t in runs])), compilation)


def near(result: Result, table, prior):
    """Starting values for a peer: the posterior means."""
    start = {name: draws.mean(axis=(0, 1)) for name, draws in result.draws.items()}
    centre = np.mean(table["x"], axis=0) * (prior["intercept_at"] == "mean")
    start["level"] = start["intercept"] + np.dot(centre, start["slope"])
    start["true_x_corr"] = start.get("true_x_corr", np.zeros(1))[0]
    return start | {
        "variance": start["scatter"] ** 2,
        "cov": np.diag(np.ravel(start["scatter"]) ** 2),
    }


def report(case, results, names=NAMES):
    reference = results["collapsed"]
    for sampler, result in results.items():
        rate, gap = result.rate(names), result.gap(reference, names)
        few = rate * result.seconds < TOO_FEW
        agreement = "too few effective draws" if few else f"{gap:.1f}{' DISAGREES' * (gap > 4.5)}"
        slower = figure(reference.rate(names) / rate)
        shown = "" if result is reference else agreement
        if sampler == "JAGS":
            slower += f" (Gibbs: {figure(results['Gibbs'].rate(names) / rate)})"
        row(case, sampler, figure(rate), slower, figure(result.compilation, 2), shown)


def line(name, population):
    table = tables.line_table(name)
    model = tables.line_model(name, population)
    small = name == "galaxies"
    results = {"collapsed": ours(model, "collapsed", 10_000)}
    start = near(results["collapsed"], table, model.prior)
    nuts = partial(peer_numpyro.best, table=table, prior=model.prior, start=start, names=NAMES)
    results["NUTS, integrated"] = nuts(peer_numpyro.marginal_line, draws=5000)
    if population == "fixed":
        results["Gibbs"] = ours(model, "gibbs", 50_000 if small else 25_000, repeats=1)
        results["NUTS, sampled"] = nuts(peer_numpyro.latent_line, draws=5000 if small else 1000)
    if population == "fixed" and peer_jags.available():
        runs = [
            peer_jags.run(table, model.prior, start, s, 40_000 if small else 2500)
            for s in peer_jags.SETTINGS
        ]
        results["JAGS"] = max(runs, key=lambda run: run.rate(NAMES))
    report(f"{name}, {'fixed' if population == 'fixed' else 'default'}", results)


def beside_nuts(case, table, model, peer, draws, peer_draws):
    collapsed = ours(model, "collapsed", draws, repeats=1)
    nuts = peer_numpyro.best(
        peer, table, model.prior, peer_draws, near(collapsed, table, model.prior), NAMES
    )
    report(case, {"collapsed": collapsed, "NUTS, integrated": nuts})


def berkson():
    table, model = tables.berkson_table(3, 7), tables.berkson_model(3, 7)
    beside_nuts("Brown (3, 7)", table, model, peer_numpyro.marginal_berkson, 1000, 1000)


def plane():
    table = tables.plane_table()
    beside_nuts(
        "fundamental plane",
        table,
        ej.EIVRegression(**table),
        peer_numpyro.marginal_plane,
        2000,
        1000,
    )


def schooling():
    model = tables.uk_model()
    results = {"collapsed": ours(model, "collapsed", 10_000)}
    results["Gibbs"] = ours(model, "gibbs", 250_000, burn_in=25_000, repeats=1)
    report("UK schooling", results, ["slope"])


CASES = {f"{n}-{p}": partial(line, n, p) for p in ("fixed", "normal") for n in tables.LINES}
CASES |= {"berkson": berkson, "plane": plane, "schooling": schooling}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=list(CASES))
    cases = parser.parse_args().case or CASES
    use_one_core()
    header(
        "Case", "Sampler", "ESS/s", "Collapsed is faster by", "Compilation (s)", "Gap (MC errors)"
    )
    for case in cases:
        with tables.skipping():
            CASES[case]()


if __name__ == "__main__":
    main()
