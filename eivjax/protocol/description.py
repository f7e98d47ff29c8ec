"""What a model is, in words and as the call that builds it: for the report and the saved file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eivjax.inputs.columns import Columns, as_columns, is_tabular, to_floats
from eivjax.inputs.date_text import are_compact_dates, are_serial_dates
from eivjax.inputs.error_parts import Errors, map_parts
from eivjax.inputs.groups import Groups
from eivjax.protocol.findings import Finding, note, warning

_MAY_BE_BY_ROW = "true_x_mean", "true_x_var"


class Description(NamedTuple):
    name: str
    """The call that builds the model."""
    phrase: str
    """It completes "We fitted ..."."""
    equation: str = ""
    arguments: Mapping[str, Any] = {}

    def called_with(self, **arguments: object) -> "Description":
        """It keeps copies, since the user may go on to change the originals."""
        return self._replace(arguments={name: _kept(v, name) for name, v in arguments.items()})

    @property
    def row_names(self) -> Sequence[str] | None:
        """Those of the user's whole table, from its y or else its x."""
        tables = (self.arguments.get(name) for name in ("y", "x"))
        named = (t.row_names for t in tables if isinstance(t, Columns) and t.row_names)
        return next(named, None)

    @property
    def has_table(self) -> bool:
        """Whether the arguments hold the model's table, so that rows can be taken out of it."""
        return "y" in self.arguments

    def arguments_without(self, rows: Sequence[int]) -> dict[str, object]:
        """The arguments, with these rows taken out of each one that has a value for every row."""
        length, gone = len(self.arguments["y"].values), set(rows)

        def cut(value: object, name: str) -> object:
            if isinstance(value, Columns):
                names = tuple(n for row, n in enumerate(value.row_names) if row not in gone)
                return replace(value, values=np.asarray(cut(value.values, name)), row_names=names)
            if isinstance(value, Groups):
                return replace(value, codes=np.delete(value.codes, rows))
            if isinstance(value, Errors):
                return map_parts(cut, value)
            if name == "cov" and isinstance(value, np.ndarray):
                return np.delete(np.delete(value, rows, axis=0), rows, axis=1)
            if name == "x_replicates" and isinstance(value, list):
                return [cut(one, name) for one in value]
            if name == "prior" and isinstance(value, dict):
                return {n: cut(v, n) if n in _MAY_BE_BY_ROW else v for n, v in value.items()}
            if not isinstance(value, np.ndarray) or (name.endswith("_cov") and value.ndim == 2):
                return value
            return np.delete(value, rows, axis=0) if value.shape[:1] == (length,) else value

        return {name: cut(value, name) for name, value in self.arguments.items()}


def about_dates(arguments: Iterable[object]) -> tuple[Finding, ...]:
    """The origin of each column of dates, and a warning for dates that were taken as numbers."""
    found = []
    for table in (one for one in arguments if isinstance(one, Columns)):
        for j, title in enumerate(table.titles):
            if table.origins and table.origins[j]:
                found.append(note(f"Column {title!r} is in days from {table.origins[j]}."))
            elif are_compact_dates(table.values[:, j]):
                message = (
                    f"Column {title!r} was taken as plain numbers, but each reads as a date, as "
                    "20230105 does. If they are dates the fit is wrong: give --date-order ymd, or "
                    "date_order='ymd' to read_table."
                )
                found.append(warning(message))
            elif are_serial_dates(table.values[:, j], title):
                message = (
                    f"Column {title!r} seems to hold a spreadsheet's serial numbers for dates. So "
                    "it is in days from 1899-12-30, which is where an intercept applies."
                )
                found.append(warning(message))
    return tuple(found)


def _kept(value: Any, name: str) -> object:
    if isinstance(value, Columns):
        return value if value.width else None
    if value is None or callable(value) or isinstance(value, str | bool | int | float | Groups):
        return value
    if isinstance(value, Errors):
        return map_parts(_kept, value)
    if isinstance(value, np.integer):
        return int(value)
    if name in ("prior", "bounds", "guess"):
        return {key: _kept(entry, "") for key, entry in value.items()}
    if name == "x_replicates" and isinstance(value, list | tuple):
        return [_kept(one, name) for one in value]
    if name in ("labels", "varying"):
        return list(value)
    return as_columns(value, name) if is_tabular(value) else to_floats(value, name)
