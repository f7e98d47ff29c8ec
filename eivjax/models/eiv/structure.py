"""What a table has beyond independent rows with normal errors, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from eivjax.errors import InputError
from eivjax.inputs.columns import Table, named_column
from eivjax.inputs.error_parts import parts_of
from eivjax.models.eiv.options import Options
from eivjax.models.eiv.sides import Side, at_nominal_values, read_side
from eivjax.models.eiv.table import CheckedTable
from eivjax.protocol.findings import Finding, note
from eivjax.protocol.forecast import MISSING


@dataclass(frozen=True)
class Asked:
    """The arguments that both models take for it."""

    log_x: bool
    log_y: bool

    @property
    def given(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value}


@dataclass(frozen=True)
class Structure:
    x: Side
    y: Side

    @property
    def features(self) -> dict[str, str]:
        """Those that it has, each with its name in a message."""
        found = {}
        for side in self.x, self.y:
            if side.has_reading:
                found[f"{side.name} reading"] = _words_for(side)
        return found

    @property
    def findings(self) -> list[Finding]:
        return [
            note(
                f"In {side.faint_rows:,} rows {side.measured.titles[0]!r} is under its error bar. "
                "The fit takes them as they are, and figures show them at the height of the bar."
            )
            for side in (self.x, self.y)
            if side.faint_rows
        ]


def _words_for(side: Side) -> str:
    if side.log:
        return f"log_{side.name} with errors on the linear scale"
    return f"{'unequal error bars' if side.is_unequal else 'relative errors'} on {side.name}"


def flattened(bars: Mapping[str, Table]) -> dict[str, Table]:
    """With an entry such as ``y_err.relative`` for each part of ``Errors`` but ``sd``."""
    flat = dict(bars)
    for argument in "x_err", "y_err":
        parts = parts_of(bars[argument])
        flat[argument] = parts.pop("sd", None)
        flat |= {f"{argument}.{name}": part for name, part in parts.items()}
    return flat


def read_structure(
    table: CheckedTable, asked: Asked, options: Options
) -> tuple[CheckedTable, Structure | None]:
    """The table with its stand-ins, and None if it has nothing of the kind."""
    stated = [*(name for name in table.bars if "." in name), *asked.given]
    if not stated:
        return table, None
    _require_one_column_each(table, stated[0])
    if asked.log_x and table.replicates is not None:
        raise _unsupported("log_x", "x_replicates")
    x, y = (_side(table, name, log) for name, log in (("x", asked.log_x), ("y", asked.log_y)))
    structure = Structure(at_nominal_values(x) if options.berkson else x, y)
    bars = {name: value for name, value in table.bars.items() if "." not in name}
    for side in structure.x, structure.y:
        if side.bar is not None:
            bars[f"{side.name}_err"] = named_column(f"{side.name}_err", side.bar)
    return replace(table, x=x.stand_in, y=y.stand_in, bars=bars), structure


def _require_one_column_each(table: CheckedTable, stated: str) -> None:
    others = {
        "several columns of x": table.x.width > 1,
        "several columns of y": table.y.width > 1,
        "x_cov": table.bars.get("x_cov") is not None,
        "y_cov": table.bars.get("y_cov") is not None,
        "missing='infer'": (table.gaps == MISSING).any(),
    }
    for other in (name for name, found in others.items() if found):
        raise _unsupported(stated, other)


def _side(table: CheckedTable, name: str, log: bool) -> Side:
    argument = f"{name}_err"
    parts = {
        key.partition(".")[2] or "sd": value
        for key, value in table.bars.items()
        if key.partition(".")[0] == argument and value is not None
    }
    return read_side(name, getattr(table, name), log, parts)


def _unsupported(one: str, other: str) -> InputError:
    return InputError(f"{one} with {other} is not supported. Leave out one of the two.")


def check_structure(structure: Structure, table: CheckedTable, options: Options) -> None:
    """An unsupported combination is refused by name."""
    features = structure.features
    others = {
        "Student-t scatter": options.scatter_df is not None,
        "corr": table.bars.get("corr") is not None,
        "Berkson errors": options.berkson,
        "x_replicates": table.replicates is not None,
    }
    clashes = {
        "x reading": ("Student-t scatter", "corr", "Berkson errors", "x_replicates"),
        "y reading": ("Student-t scatter", "corr"),
    }
    for feature, words in features.items():
        for other in clashes[feature]:
            if others.get(other) or other in features:
                raise _unsupported(words, features.get(other, other))
