"""What a table has beyond independent rows with normal errors, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eivjax.errors import InputError, check_choice
from eivjax.inputs.columns import Table, named_column
from eivjax.inputs.error_parts import parts_of
from eivjax.inputs.groups import Groups, read_groups
from eivjax.inputs.row_covariance import as_square, read_row_covariance
from eivjax.models.regression.options import Options, unsupported
from eivjax.models.regression.sides import Side, at_nominal_values, read_side
from eivjax.models.regression.table import CheckedTable
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding, note, warning
from eivjax.protocol.forecast import MISSING

_VARYING = "intercept", "slope"
_FEW_GROUPS = 5

# For each feature, what it cannot go with. A pair of features is listed under one of the two.
_OF_THE_TRUE_X = "x_replicates", "a prior for each row's true x"
_CLASHES = {
    "x reading": ("corr", "Berkson errors", "x_replicates"),
    "y reading": ("corr",),
    "shared": ("a mixture population",),
    "groups": ("a mixture population",),
    "same_x": ("groups", "shared", "corr", *_OF_THE_TRUE_X),
    "cov": (
        *(
            "x reading",
            "y reading",
            "groups",
            "same_x",
            "factor",
            "corr",
            "limits",
            *_OF_THE_TRUE_X,
        ),
        *("a mixture population", "a fixed population", "learnt error bars"),
    ),
}


@dataclass(frozen=True)
class Asked:
    """The arguments that both models take for it."""

    log_x: bool
    log_y: bool
    groups: Groups | None
    varying: list[str] | None
    same_x: Groups | None

    @classmethod
    def read(
        cls,
        rows: int,
        log_x: bool,
        log_y: bool,
        groups: Table,
        varying: str | Sequence[str] | None,
        same_x: Table,
    ) -> Self:
        if varying is not None:
            if groups is None:
                raise InputError("varying says what differs between groups. Give groups too.")
            varying = list(varying) if isinstance(varying, list | tuple | set) else [str(varying)]
            for name in varying or [""]:
                check_choice("thing that may vary", name, _VARYING)
            varying = [name for name in _VARYING if name in varying]
        return cls(
            bool(log_x),
            bool(log_y),
            None if groups is None else read_groups(groups, "groups", rows),
            varying,
            None if same_x is None else read_groups(same_x, "same_x", rows),
        )

    @property
    def given(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value}

    @property
    def labels(self) -> list[Floats]:
        """A row that lacks one is dropped with those that lack a value."""
        return [one.codes for one in (self.groups, self.same_x) if one is not None]


@dataclass(frozen=True)
class Structure:
    """Of the rows that were kept."""

    x: Side
    y: Side
    groups: Groups | None
    varying: tuple[str, ...]
    same_x: Groups | None

    @property
    def features(self) -> dict[str, str]:
        """Those that it has, each with its name in a message."""
        found = {name: name for name in ("groups", "same_x") if getattr(self, name) is not None}
        for side in self.x, self.y:
            if side.has_reading:
                found[f"{side.name} reading"] = _words_for(side)
            if side.cov is not None:
                found["cov"] = f"a covariance between the rows of {side.name}"
            if side.shared:
                found["shared"] = f"a shared error on {side.name}"
            if side.has_factor:
                found["factor"] = f"a shared factor on {side.name}"
        return found

    @property
    def findings(self) -> list[Finding]:
        found = [
            note(
                f"In {side.faint_rows:,} rows {side.measured.titles[0]!r} is under its error bar. "
                "The fit takes them as they are, and figures show them at the height of the bar."
            )
            for side in (self.x, self.y)
            if side.faint_rows
        ]
        return found if self.groups is None else found + _of_groups(self.groups)


def _of_groups(groups: Groups) -> list[Finding]:
    count = len(groups.names)
    if count == len(groups.codes):
        message = (
            f"Every row has a label of its own in {groups.title!r}, so the spread between groups "
            "cannot be told from the scatter. Check that it is the right column."
        )
        return [warning(message)]
    message = (
        f"{count} groups say little of the spread between groups. So group_sd, the mean of what "
        "varies and a new group's prediction owe much to group_scale. Each group's own values do "
        "not."
    )
    return [note(message)] if count < _FEW_GROUPS else []


def _words_for(side: Side) -> str:
    if side.log:
        return f"log_{side.name} with errors on the linear scale"
    return f"{'unequal error bars' if side.is_unequal else 'relative errors'} on {side.name}"


def flattened(bars: Mapping[str, Table], rows: int) -> tuple[dict[str, Table], dict[str, Floats]]:
    """With an entry such as ``y_err.relative`` for each further part of ``Errors``.

    Each side's covariance matrix comes apart, since it has two axes of rows.
    """
    flat, matrices = dict(bars), {}
    for argument in "x_err", "y_err":
        parts = parts_of(bars[argument])
        flat[argument] = parts.pop("sd", None)
        if "cov" in parts:
            matrices[argument] = as_square(parts.pop("cov"), f"{argument}.cov", rows)
        flat |= {f"{argument}.{name}": part for name, part in parts.items()}
    return flat, matrices


def read_structure(
    table: CheckedTable, matrices: Mapping[str, Floats], asked: Asked, options: Options
) -> tuple[CheckedTable, Structure | None]:
    """The table with its stand-ins, and None if it has nothing of the kind."""
    parts = *(name for name in table.bars if "." in name), *(f"{name}.cov" for name in matrices)
    if not (stated := [*parts, *asked.given]):
        return table, None
    _require_one_column_each(table, stated[0])
    if asked.log_x and table.replicates is not None:
        raise unsupported("log_x with x_replicates")
    x, y = _side(table, "x", asked.log_x, matrices), _side(table, "y", asked.log_y, matrices)
    x = at_nominal_values(x) if options.berkson else x
    groups = None if asked.groups is None else asked.groups.among(table.numbers)
    if groups is not None and len(groups.names) < 2:
        raise InputError(f"column {groups.title!r} has one group only. Leave out groups.")
    varying = () if groups is None else tuple(asked.varying or ["intercept"])
    sets = None if asked.same_x is None else _sets(asked.same_x.among(table.numbers), x, table)
    bars = {name: value for name, value in table.bars.items() if "." not in name}
    for side in x, y:
        if side.bar is not None:
            bars[f"{side.name}_err"] = named_column(f"{side.name}_err", side.bar)
    table = replace(table, x=x.stand_in, y=y.stand_in, bars=bars)
    return table, Structure(x, y, groups, varying, sets)


def _require_one_column_each(table: CheckedTable, stated: str) -> None:
    others = {
        "several columns of x": table.x.width > 1,
        "several columns of y": table.y.width > 1,
        "x_cov": table.bars.get("x_cov") is not None,
        "y_cov": table.bars.get("y_cov") is not None,
        "missing='infer'": (table.gaps == MISSING).any(),
    }
    for other in (name for name, found in others.items() if found):
        raise unsupported(f"{stated} with {other}")


def _side(table: CheckedTable, name: str, log: bool, matrices: Mapping[str, Floats]) -> Side:
    argument, cov = f"{name}_err", None
    parts = {
        key.partition(".")[2] or "sd": value
        for key, value in table.bars.items()
        if key.partition(".")[0] == argument and value is not None
    }
    if argument in matrices:
        cov = read_row_covariance(matrices[argument], f"{argument}.cov", table.numbers)
    return read_side(name, getattr(table, name), log, parts, cov)


def _sets(sets: Groups, x: Side, table: CheckedTable) -> Groups:
    if table.replicates is None and not x.has_bars:
        raise InputError("same_x says that rows share one error of x. Give x_err too.")
    first = np.unique(sets.index, return_index=True)[1][sets.index]
    remedy = (
        f"Rows with one label in {sets.title!r} share one reading. If each has a reading of its "
        "own, give their mean, with the error of that mean."
    )
    for title, values in [(x.measured.titles[0], x.measured.values[:, 0]), *x.parts.items()]:
        own = named_column("x_err" if title in x.parts else title, values)
        differs = ~np.isclose(values, values[first], 1e-12, 0)
        own.refuse(differs[:, None], "differs from the first row of its set", remedy)
    return sets


def check_structure(
    structure: Structure, table: CheckedTable, options: Options, *, by_row: bool, doubted: bool
) -> None:
    """An unsupported combination is refused by name.

    ``by_row`` says that each row has a prior of its own, and ``doubted`` that bars are learnt.
    """
    others = {
        "Student-t scatter": options.scatter_df is not None,
        "corr": table.bars.get("corr") is not None,
        "Berkson errors": options.berkson,
        "x_replicates": table.replicates is not None,
        "limits": table.gaps.any(),
        "a mixture population": options.mixture,
        "a fixed population": options.population == "fixed" and not options.berkson,
        "a prior for each row's true x": by_row,
        "learnt error bars": doubted,
    }
    present = structure.features | {name: name for name, found in others.items() if found}
    for feature, clashes in _CLASHES.items():
        for other in "Student-t scatter", *clashes:
            if feature in present and other in present:
                raise unsupported(f"{present[feature]} with {present[other]}")
