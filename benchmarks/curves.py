"""Curves: speed beside NUTS, the first answer, growth with the rows, and coverage."""

import argparse
import sys
from functools import partial

import numpy as np

import eivjax as ej
from benchmarks import peer_curves, peer_numpyro
from benchmarks.curve_tables import CASES
from benchmarks.measure import (
    Result,
    header,
    in_fresh_process,
    row,
    side_by_side,
    timed,
    use_one_core,
)
from benchmarks.wait import python
from eivjax.evaluator import Evaluator, posterior_of
from eivjax.numerics.quadrature import RULES

_SIZES, _TABLES = (100, 1000), 400
_SCRIPT = """
import sys, eivjax as ej
from benchmarks.curve_tables import CASES
case = CASES[sys.argv[1]]
fit = ej.sample(ej.CurveRegression(curve=case.formula, **case.table(int(sys.argv[2]))))
print(fit.summary(), fit.warnings)
"""


def _model(name, rows, seed=0):
    return ej.CurveRegression(curve=CASES[name].formula, **CASES[name].table(rows, seed))


def _ours(name, rows, draws):
    """The search for the curve is included."""

    def run():
        return ej.sample(_model(name, rows), sampler="collapsed", draws=draws)

    first, (fit, seconds) = timed(run)[1], timed(run)
    return Result(fit.draws, seconds, first - seconds), fit.model


def _rates(name, rows):
    use_one_core()
    case, (ours, model) = CASES[name], _ours(name, rows, 5000)
    names = [*case.truth, "scatter"]
    start = {n: float(draws.mean()) for n, draws in ours.draws.items()} | {"u": np.zeros(rows)}
    latent, table = peer_curves.model_of(case), case.table(rows)
    nuts = peer_numpyro.best(latent, table, model.prior, 2000, start, names, [tuple(case.truth)])
    rates = ours.rate(names), nuts.rate(names)
    return RULES[model._form.level].evaluations, *rates, rates[0] / rates[1], ours.gap(nuts, names)


def speed(names):
    header("Curve", "Rows", "Evaluations a row", "ESS/s", "NUTS", "Ratio", "Gap (MC errors)")
    for name in names:
        for rows in _SIZES:
            row(name, rows, *in_fresh_process(_rates, name, rows)[0])


def first_answer(names):
    header("Curve", "Rows", "Whole process (s)", "NumPyro's", "Ratio")
    for name in names:
        for rows in _SIZES:
            scripts = ("-c", _SCRIPT), ("-m", "benchmarks.peer_curves")
            calls = (partial(python, *script, name, rows) for script in scripts)
            ours, theirs = side_by_side(*calls, repeats=1)
            row(name, rows, ours, theirs, ours / theirs)


def _cost(name, rows):
    model, building = timed(partial(_model, name, rows))
    density = Evaluator(posterior_of(model), model, model.likelihood)
    points = np.tile(model.landmarks[0].point, (max(density.size, 16), 1))
    density(points, False)
    seconds = timed(partial(density, points, False))[1]
    return RULES[model._form.level].evaluations, building, 1e9 * seconds / (len(points) * rows)


def growth(names):
    header("Curve", "Rows", "Evaluations a row", "Building (s)", "ns a row and draw", "Peak (GB)")
    for name in names:
        for rows in 1000, 10_000, 100_000:
            found, peak = in_fresh_process(_cost, name, rows)
            row(name, f"{rows:,}", *found, peak)


def coverage(names, tables=_TABLES):
    header(f"{tables} tables of 100 rows", "Parameter", "95% intervals that hold it", "Warned")
    for name in names:
        batch = ej.sample_batch([_model(name, 100, seed) for seed in range(tables)])
        summary, warned = batch.summary(), np.mean(batch.status()["message"] != "")
        for label, value in CASES[name].truth.items():
            own = summary.xs(label, level="label")
            held = np.sum((own["q2.5"] < value) & (value < own["q97.5"])) / tables
            row(name, label, f"{held:.1%}", f"{warned:.1%}")


PARTS = {"speed": speed, "first": first_answer, "growth": growth, "coverage": coverage}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=list(PARTS))
    parser.add_argument("--case", action="append", choices=list(CASES))
    parser.add_argument("--tables", type=int, default=_TABLES, help="for the coverage")
    options = parser.parse_args(sys.argv[1:])
    parts = PARTS | {"coverage": partial(coverage, tables=options.tables)}
    for part in options.only or PARTS:
        parts[part](options.case or ["parabola", "exponential"])


if __name__ == "__main__":
    main()
