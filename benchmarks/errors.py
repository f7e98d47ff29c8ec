"""Errors and groups: speed beside NUTS, growth with the groups, and coverage."""

import argparse
from functools import partial

import numpy as np

import eivjax as ej
from benchmarks import peer_errors, peer_numpyro
from benchmarks.error_tables import TABLES, TRUTH
from benchmarks.measure import Result, header, in_fresh_process, row, timed, use_one_core

_COVERAGE_TABLES = 400


def _ours(table, draws):
    """Building the model is off the clock, as the peer's factorisation is."""
    model = ej.EIVRegression(**table)
    run = partial(ej.sample, model, sampler="collapsed", draws=draws)
    first, (fit, seconds) = timed(run)[1], timed(run)
    return Result(fit.draws, seconds, first - seconds), model


def _beside_nuts(kind):
    use_one_core()
    table = TABLES[kind](0, {"groups": 10_000, "matrix": 1000}[kind])
    ours, model = _ours(table, 5000)
    names, start = list(ours.draws), {n: float(d.mean()) for n, d in ours.draws.items()}
    start["level"] = start["intercept"] + start["slope"] * table["x"].mean()
    if kind == "matrix":
        peers = {"turned beforehand": (peer_errors.turned_matrix, peer_errors.turned(table), 5000)}
    else:
        start["u"] = peer_errors.start_of_groups(table)
        peers = {
            "groups sampled": (peer_errors.sampled_groups, table, 1000),
            "groups integrated by hand": (peer_errors.integrated_groups, table, 1000),
        }
    found = []
    for words, (peer, data, draws) in peers.items():
        dense = [peer_errors.SHARED] if peer is peer_errors.sampled_groups else None
        nuts = peer_numpyro.best(peer, data, model.prior, draws, start, names, dense)
        rates = ours.rate(names), nuts.rate(names)
        found.append((words, *rates, rates[0] / rates[1], ours.gap(nuts, names)))
    return found


def speed():
    header("Table", "NUTS's form", "ESS/s", "NUTS", "Ratio", "Gap (MC errors)")
    for kind, words in ("groups", "1,000 groups of 10"), ("matrix", "A matrix of 1,000 rows"):
        for found in in_fresh_process(_beside_nuts, kind)[0]:
            row(words, *found)


def _cost(groups):
    use_one_core()
    return _ours(TABLES["groups"](0, 10 * groups), 1000)[0].seconds


def growth():
    header("Groups of 10", "4,000 draws (s)", "ns a row and draw", "Peak (GB)")
    for groups in 100, 1000, 10_000:
        seconds, peak = in_fresh_process(_cost, groups)
        row(f"{groups:,}", seconds, 1e9 * seconds / (4000 * 10 * groups), peak)


def coverage(kinds, tables):
    header(f"{tables} tables of 100 rows", *TRUTH, "Mean slope", "Median slope", "Warned")
    for kind in kinds:
        batch = ej.sample_batch([ej.EIVRegression(**TABLES[kind](seed)) for seed in range(tables)])
        own = {label: batch.summary().xs(label, level="label") for label in TRUTH}
        held = [np.mean((own[n]["q2.5"] < v) & (v < own[n]["q97.5"])) for n, v in TRUTH.items()]
        slopes, warned = own["slope"]["mean"], np.mean(batch.status()["message"] != "")
        shares = (f"{share:.1%}" for share in held)
        row(kind, *shares, f"{slopes.mean():.3f}", f"{slopes.median():.3f}", f"{warned:.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=["speed", "growth", "coverage"])
    parser.add_argument("--case", action="append", choices=list(TABLES), help="for the coverage")
    parser.add_argument("--tables", type=int, default=_COVERAGE_TABLES)
    options = parser.parse_args()
    covered = partial(coverage, options.case or TABLES, options.tables)
    parts = {"speed": speed, "growth": growth, "coverage": covered}
    for part in options.only or parts:
        parts[part]()


if __name__ == "__main__":
    main()
