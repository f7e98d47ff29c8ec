"""Run the suite, each part in a process of its own, and print the tables of docs/benchmarks.md."""

import subprocess
import sys

from benchmarks.measure import machine

print(machine(), flush=True)
PARTS = (
    "samplers derivatives wait scaling batch curves errors changepoint rvm real_data reading "
    "calibration checks combined silent_misfits"
)
for part in PARTS.split():
    subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)
