"""The command line that the papers' scripts share, and their figures' folder."""

import argparse
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.tables import skipping


def run(description: str, *experiments: Callable[[bool], None]) -> None:
    """Each experiment is told whether to use the paper's own sizes."""
    parser = argparse.ArgumentParser(description=description)
    names = {experiment.__name__: experiment for experiment in experiments}
    parser.add_argument("only", nargs="*", metavar="PART", help=f"any of {', '.join(names)}")
    parser.add_argument("--full", action="store_true", help="use the paper's sizes")
    options = parser.parse_args()
    if unknown := set(options.only) - names.keys():
        parser.error(f"there is no {unknown.pop()}. Choose from {', '.join(names)}.")
    for name in options.only or names:
        print(f"\n## {name}")
        with skipping():
            names[name](options.full)


def save_figure(plot: Figure, name: str) -> None:
    folder = Path(__file__).parent / "output"
    folder.mkdir(exist_ok=True)
    plot.savefig(folder / f"{name}.png", dpi=130)
    print(f"\nWrote papers/output/{name}.png")
