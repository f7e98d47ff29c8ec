"""How often a fit is right, wrong with a warning, and wrong in silence."""

import argparse
from collections import Counter, defaultdict

import numpy as np

from benchmarks.calibration import modes, verdicts
from benchmarks.calibration.grid import FORMS, GRID, select, table
from benchmarks.calibration.judge import OUTCOMES, Verdict, as_a_batch, one_by_one
from benchmarks.calibration.reference import reference
from benchmarks.measure import header, row

CALLS = {"sample": one_by_one, "batch": as_a_batch}
_OTHER_PARTS = "burn-in", "claims", "alarms"
_MODE_SEEDS = 5


def show(title: str, fits: list[Verdict]) -> None:
    regions = defaultdict(list, all=fits)
    for field in GRID[0]._fields:
        for found in sorted(fits, key=lambda found: getattr(GRID[found.index], field)):
            regions[f"{field.replace('_', ' ')} {getattr(GRID[found.index], field)}"].append(found)
    header(title, "Tables", *OUTCOMES, "Least median sd, over the truth")
    for name, members in regions.items():
        counts = Counter(found.outcome for found in members)
        shares = (f"{counts[outcome] / len(members):.1%}" for outcome in OUTCOMES)
        least = np.nanmedian([found.sd_ratios for found in members], axis=0).min()
        row(name, len(members), *shares, f"{least:.3f}")


def show_modes() -> None:
    outcomes = "right", "none given", "wrong in silence"
    header("Burn-in with two modes", *outcomes)
    for case in modes.cases():
        counts = Counter(modes.outcome(case, seed) for seed in range(_MODE_SEEDS))
        row(case.name, *(counts[outcome] for outcome in outcomes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take every n-th table")
    parser.add_argument("--form", action="append", choices=FORMS)
    parser.add_argument("--rows", action="append", type=int)
    parser.add_argument("--only", action="append", choices=[*CALLS, *_OTHER_PARTS])
    parser.add_argument(
        "--list", action="store_true", help="name each fit that is not plainly right"
    )
    options = parser.parse_args()
    parts = options.only or [*CALLS, *_OTHER_PARTS]
    if calls := [name for name in parts if name in CALLS]:
        indices = select(options.every, options.form or FORMS, options.rows)
        references = {i: reference(table(i), table(i).model().prior) for i in indices}
        least, median = np.quantile([exact.worth for exact in references.values()], [0, 0.5])
        print(f"A reference is worth {median:,.0f} independent draws, and the worst {least:,.0f}.")
    for name in calls:
        judged = list(CALLS[name](references))
        show(name, judged)
        if options.list:
            print(*(found for found in judged if found.outcome != "right"), sep="\n")
    if "burn-in" in parts:
        show_modes()
    if "claims" in parts:
        verdicts.show_claims(300 // options.every)
    if "alarms" in parts:
        verdicts.show_alarms(100 // options.every)


if __name__ == "__main__":
    main()
