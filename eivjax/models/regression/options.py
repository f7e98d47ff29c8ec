"""EIVRegression's options, checked against each other and against the table."""

from dataclasses import dataclass

import numpy as np

from eivjax.errors import InputError, RowError, check_between, check_choice, check_count
from eivjax.inputs.error_bars import StatedErrors
from eivjax.models.regression.table import CheckedTable
from eivjax.protocol.forecast import MISSING

_COMPONENTS, _MOST_COMPONENTS = 3, 12


@dataclass(frozen=True)
class Options:
    intercept: bool
    errors: str
    population: str
    components: int | None
    scatter: bool
    scatter_df: float | str | None

    def __post_init__(self) -> None:
        check_choice("kind of errors", self.errors, ("classical", "berkson"))
        check_choice("population", self.population, ("normal", "mixture", "fixed"))
        if self.components is not None and not self.mixture:
            raise InputError("components belongs to population='mixture'.")
        if (count := self.component_count) > _MOST_COMPONENTS:
            raise InputError(f"components is {count}, and may be {_MOST_COMPONENTS} at most.")
        if self.scatter_df is not None and self.scatter_df != "learn":
            check_between("scatter_df (a number, or 'learn')", self.scatter_df, 0, np.inf)

    @property
    def berkson(self) -> bool:
        return self.errors == "berkson"

    @property
    def mixture(self) -> bool:
        return self.population == "mixture"

    @property
    def component_count(self) -> int:
        return check_count("components", self.components or _COMPONENTS, 2)

    def discrete_step(self, learnt_errors: bool) -> str | None:
        if self.mixture:
            return "a mixture's labels"
        if self.scatter_df == "learn":
            return "learnt degrees of freedom"
        return "learnt error bars" if learnt_errors else None

    def check_against(self, table: CheckedTable, learnt_errors: bool) -> None:
        """An unsupported combination is refused by name."""
        missing_x, missing_y = (
            (side == MISSING).any() for side in np.split(table.gaps, [table.x.width], axis=1)
        )
        step = self.discrete_step(learnt_errors)
        clashes = {
            "a mixture population with Berkson errors": self.berkson and self.mixture,
            "a missing x with Berkson errors": self.berkson and missing_x,
            "replicates with Berkson errors": self.berkson and table.replicates is not None,
            "Student-t scatter with scatter=False": not self.scatter
            and self.scatter_df is not None,
            "a missing y with scatter=False": not self.scatter and missing_y,
            f"two limits in one row with {step}": step is not None and table.double_limits,
        }
        for name, found in clashes.items():
            if found:
                raise unsupported(name)


def unsupported(pair: str) -> InputError:
    return InputError(f"{pair} is not supported. Leave out one of the two.")


def check_without_scatter(errors: StatedErrors) -> None:
    if errors.y is None:
        raise InputError(
            "a fit without scatter needs error bars on y. Give them, or allow scatter."
        )
    exact = np.flatnonzero((np.einsum("nii->ni", errors.y) == 0).any(axis=1))
    if len(exact):
        after = ". Without scatter, every y needs an error bar: give one, or allow scatter."
        raise RowError("y has no error of its own", int(exact[0]), after)
