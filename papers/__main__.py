"""Redo every paper, each in a process of its own. docs/papers.md sets the results beside theirs."""

import subprocess
import sys

for paper in "brown", "burr", "dixit_roy", "usuga", "jacobi":
    subprocess.run([sys.executable, "-m", f"papers.{paper}", *sys.argv[1:]], check=True)
