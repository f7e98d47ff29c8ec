"""How often the checks name a misfit, how often they cry wolf, and what they cost."""

import argparse
import re
from collections import Counter
from unittest import mock

import numpy as np

import eivjax as ej
from benchmarks import batch, misfits, tables
from benchmarks.measure import header, row, side_by_side, use_one_core
from eivjax.checks.one_fit import checks_of
from eivjax.sampling.fit import run_of

_OF_A_CHECK = re.compile("far from|residuals of|error bars (of|allow)|one reading|two values")


def warnings_of(arguments: list[dict], together: bool) -> list[str]:
    models = [ej.EIVRegression(**one) for one in arguments]
    if together:
        return ej.sample_batch(models).status()["message"].tolist()
    return ["\n".join(ej.sample(model).warnings) for model in models]


def named(name: str, count: int, together: bool = True) -> float:
    """The share of tables on which a warning names this misfit."""
    misfit = misfits.MISFITS[name]
    found = warnings_of(
        [misfit.table(np.random.default_rng([2, i])) for i in range(count)], together
    )
    return float(np.mean([bool(re.search(misfit.named_by, text)) for text in found]))


def false_alarms(indices: range | list[int], together: bool = True) -> list[int]:
    found = warnings_of([misfits.clean(i) for i in indices], together)
    return [i for i, text in zip(indices, found, strict=True) if _OF_A_CHECK.search(text)]


def show_costs() -> None:
    header("Fit", "Seconds", "With the checks, over that")
    for name in "galaxies", "moderate":
        with tables.skipping():
            model = tables.line_model(name, "normal")
            draws = run_of(ej.sample(model)).draws
            calls = lambda m=model: ej.sample(m).converged, lambda m=model, d=draws: checks_of(m, d)
            fit, checks = side_by_side(*calls)
            row(name, fit, 1 + checks / fit)
    stack = ej.EIVStack(**batch.simulated(2000))

    def unchecked() -> None:
        with mock.patch("eivjax.batch.chunk.check_stack", return_value={}):
            ej.sample_batch(stack)

    without, whole = side_by_side(unchecked, lambda: ej.sample_batch(stack), repeats=3)
    row("a batch of 2,000", without, whole / without)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", action="store_true", help="fit the tables as batches")
    parser.add_argument("--only", action="append", choices=["misfits", "clean", "cost"])
    options = parser.parse_args()
    parts = options.only or ["misfits", "clean", "cost"]
    if "cost" in parts:
        use_one_core()
        show_costs()
    if "misfits" in parts:
        header("Misfit", "Named, of 100 tables")
        for name in misfits.MISFITS:
            row(name, f"{named(name, 100, options.batch):.0%}")
    if "clean" in parts:
        alarms = false_alarms(range(500), options.batch)
        lengths = Counter(len(misfits.clean(i)["x"]) for i in alarms)
        print(f"\n{len(alarms)} of 500 clean tables fail a check.")
        print(f"By their rows: {dict(sorted(lengths.items()))}")


if __name__ == "__main__":
    main()
