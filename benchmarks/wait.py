"""The whole ``eivjax fit`` process on the galaxies, beside a minimal NumPyro script."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import tables
from benchmarks.measure import header, row, side_by_side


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
    header("Process", "Seconds", "Over the NumPyro script")
    for name, seconds in zip(calls, times, strict=True):
        row(name, seconds, seconds / times[0])


if __name__ == "__main__":
    with tables.skipping():
        main()
