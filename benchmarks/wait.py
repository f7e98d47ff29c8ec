"""The whole ``eivjax fit`` process on the galaxies, beside a minimal NumPyro script."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import tables
from benchmarks.measure import header, row, side_by_side, timed


def main():
    path = tables.shared_path("m_sigma.csv")
    columns = ["--x", "obsx", "--y", "obsy", "--x-err", "errx", "--y-err", "erry"]
    ours = ["-m", "eivjax", "fit", path, *columns]
    peer = [Path(__file__).with_name("minimal_numpyro.py"), path]

    def run(arguments, **settings):
        subprocess.run(
            [sys.executable, *arguments], env=os.environ | settings, check=True, capture_output=True
        )

    with tempfile.TemporaryDirectory() as folder:
        cached = {
            "JAX_COMPILATION_CACHE_DIR": f"{folder}/jax",
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        calls = {
            "NumPyro script": lambda: run(peer),
            "NumPyro script, JAX's cache warm": lambda: run(peer, **cached),
            "eivjax fit, cold": lambda: run(ours, EIVJAX_CACHE=tempfile.mkdtemp(dir=folder)),
            "eivjax fit, warm": lambda: run(ours, EIVJAX_CACHE=f"{folder}/warm"),
            "eivjax fit --report, warm": lambda: run(
                [*ours, "--report", f"{folder}/report.html"], EIVJAX_CACHE=f"{folder}/warm"
            ),
            "eivjax --help": lambda: run(["-m", "eivjax", "--help"]),
        }
        times = side_by_side(*calls.values(), repeats=3)
        long, page = f"{folder}/long.csv", Path(folder, "long.html")
        pd.DataFrame(tables.line_table("moderate", 100_000)).to_csv(long, index=False)
        fit = ["-m", "eivjax", "fit", long, "--x", "x", "--y", "y"]
        fit += ["--x-err", "x_err", "--y-err", "y_err"]
        plain, reported = (
            timed(partial(run, arguments, EIVJAX_CACHE=tempfile.mkdtemp(dir=folder)))[1]
            for arguments in (fit, [*fit, "--report", page])
        )
        sizes = [file.stat().st_size / 1e6 for file in (Path(folder, "report.html"), page)]
    header("Process", "Seconds", "Over the NumPyro script")
    for name, seconds in zip(calls, times, strict=True):
        row(name, seconds, seconds / times[0])
    print(
        f"\nThe galaxies' report is {sizes[0]:.2f} MB, and that of 100,000 rows {sizes[1]:.2f} MB."
    )
    print(f"There a cold fit takes {plain:.0f} s, and {reported / plain:.1f} times that with it.")


if __name__ == "__main__":
    with tables.skipping():
        main()
