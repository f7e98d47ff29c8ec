"""Fit the grid's tables, and say of each fit whether it is right and whether it warned."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import eivjax as ej
from benchmarks.calibration.grid import GRID, table
from benchmarks.calibration.marginal import STATISTICS, Reference

ERRORS = 4
OUTCOMES = "right", "right, warned", "wrong, warned", "wrong in silence"
_ABOUT_THE_SAMPLER = re.compile(r"chain|effective draws|R-hat|proposal|this sampler|diverged|modes")


class Verdict(NamedTuple):
    index: int
    sampler: str
    warned: bool
    worst: str
    z: float
    """That statistic's distance from the reference, in errors of as many independent draws."""
    sd_ratios: list[float]
    """Of the intercept, the first slope and the scatter, over the reference's."""

    @property
    def right(self) -> bool:
        return abs(self.z) <= ERRORS

    @property
    def outcome(self) -> str:
        return OUTCOMES[self.warned if self.right else 3 - self.warned]

    def __str__(self) -> str:
        found = f"{self.worst} is off by {self.z:+.1f} errors"
        return f"{self.index}: {GRID[self.index]}; {self.sampler}; {self.outcome}; {found}"


def verdict(
    index: int,
    summary: pd.DataFrame,
    sampler: str,
    converged: bool,
    warnings: list[str],
    exact: Reference,
) -> Verdict:
    rows = summary.iloc[: len(exact.marginals)]
    pairs = list(zip(exact.marginals, rows.to_dict("records"), strict=True))
    z = np.array([law.z(np.array([row[s] for s in STATISTICS]), row["ess"]) for law, row in pairs])
    parameter, statistic = np.unravel_index(
        np.argmax(np.nan_to_num(np.abs(z), nan=np.inf)), z.shape
    )
    ratios = [row["sd"] / law.sd for law, row in pairs]
    warned = not converged or any(map(_ABOUT_THE_SAMPLER.search, warnings))
    worst = f"the {STATISTICS[statistic]} of {rows.index[parameter]}"
    return Verdict(
        index, sampler, warned, worst, z[parameter, statistic], [*ratios[:2], ratios[-1]]
    )


def one_by_one(references: dict[int, Reference]) -> Iterator[Verdict]:
    for index, exact in references.items():
        fit = ej.sample(table(index).model(), seed=index)
        yield verdict(index, fit.summary(), fit.algorithm, fit.converged, fit.warnings, exact)


def as_a_batch(references: dict[int, Reference]) -> Iterator[Verdict]:
    batch = ej.sample_batch({index: table(index).model() for index in references})
    summary = batch.summary()
    for index, status in batch.status().iterrows():
        if status["status"] in ("failed", "refused"):
            yield Verdict(index, status["status"], True, "everything", np.inf, [np.nan] * 3)
            continue
        converged, warnings = status["status"] == "converged", status["message"].splitlines()
        yield verdict(
            index, summary.loc[index], status["sampler"], converged, warnings, references[index]
        )
