"""What a user waits for: whole processes with no cache, on small tables and on long ones."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import header, in_fresh_process, row, side_by_side, timed

_FLAGS = "--x x --y y --x-err x_err --y-err y_err"
_FLOOR = "import sys, pandas, scipy.special; pandas.read_csv(sys.argv[1])"
_SCRIPT = """
import sys, pandas as pd, eivjax as ej
path, route = sys.argv[1:]
if route == "numpy":
    from eivjax import evaluator
    evaluator._COMPILING = float("inf")
model = ej.EIVRegression(**pd.read_csv(path))
fit = ej.sample(model, sampler="collapsed" if route == "jax" else "auto")
print(fit.summary(), fit.warnings, ej.sensitivity(fit))
"""
_LONG, _MOST_FOR_NUMPY = 100_000, 10_000


def python(*arguments):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def with_limits(table):
    limit = np.quantile(table["y"], 0.2)
    return table | {"y": table["y"].clip(min=limit), "y_upper": table["y"] < limit}


def written(folder, table):
    path = Path(folder, f"{len(table['x'])}.csv")
    pd.DataFrame(table).to_csv(path, index=False)
    return path


def first_answer(folder):
    galaxies = written(folder, tables.line_table("galaxies"))
    limits = written(folder, with_limits(tables.line_table("moderate", 200)))
    fit = partial(python, "-m", "eivjax", "fit", *_FLAGS.split())
    page, upper = f"--report={folder}/report.html", "--y-upper=y_upper"
    peer = Path(__file__).with_name("minimal_numpyro.py"), tables.shared_path("m_sigma.csv")
    calls = {
        "Importing pandas and scipy.special, and reading the table": partial(
            python, "-c", _FLOOR, galaxies
        ),
        "`eivjax fit`, the galaxies": partial(fit, galaxies),
        "`eivjax fit`, 200 rows with limits": partial(fit, limits, upper),
        "A Python script, the galaxies": partial(python, "-c", _SCRIPT, galaxies, "auto"),
        "`eivjax fit --report`, the galaxies": partial(fit, galaxies, page),
        "`eivjax fit --report`, 200 rows with limits": partial(fit, limits, upper, page),
        "A minimal NumPyro script, the galaxies": partial(python, *peer),
    }
    times = side_by_side(*calls.values())
    header("Process", "Seconds", "Over the first")
    for name, seconds in zip(calls, times, strict=True):
        row(name, seconds, seconds / times[0])


def routes(folder):
    header("Rows", "`auto` (s)", "NumPy alone", "Compiled", "`auto` over the better")
    for rows in 10, 100, 1000, 3000, 5000, 10_000, _LONG:
        path = written(folder, tables.line_table("moderate", rows))
        names = ["auto", "jax", *(["numpy"] if rows <= _MOST_FOR_NUMPY else [])]
        calls = (partial(python, "-c", _SCRIPT, path, name) for name in names)
        auto, compiled, *by_numpy = side_by_side(*calls, repeats=1)
        row(f"{rows:,}", auto, *(by_numpy or ["-"]), compiled, auto / min([compiled, *by_numpy]))


def _long_table(kind, page):
    table = tables.line_table("moderate", _LONG)
    if kind == "a changepoint":
        jump = 0.5 * (np.arange(_LONG) > 0.6 * _LONG)
        model = ej.ChangepointRegression(table["x"], table["y"] + jump, x_err=table["x_err"])
    else:
        model = ej.EIVRegression(**(with_limits(table) if kind == "limits" else table))
    fit, sampling = timed(lambda: ej.sample(model))
    calls = lambda: fit.warnings, partial(ej.sensitivity, fit), partial(ej.report, fit, page)
    return sampling, *(timed(call)[1] / sampling for call in calls)


def long_tables(folder):
    header(f"{_LONG:,} rows", "Sampling (s)", "Checks, over that", "Sensitivities", "Report")
    for kind in "a line", "limits", "a changepoint":
        row(kind, *in_fresh_process(_long_table, kind, f"{folder}/long.html")[0])


PARTS = {"first": first_answer, "routes": routes, "long": long_tables}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=list(PARTS))
    for part in parser.parse_args().only or PARTS:
        with tables.skipping(), tempfile.TemporaryDirectory() as folder:
            PARTS[part](folder)


if __name__ == "__main__":
    main()
