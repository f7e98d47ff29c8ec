"""``Errors``: error bars that are more than a known number for each row."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table
from eivjax.inputs.error_bars import read_error_bars
from eivjax.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of x or of y, in parts whose variances add. Give it as ``x_err`` or ``y_err``.

    Each part but ``cov`` is one number, or one for each row, for each column, or for both. All
    are optional. With several columns, each has a shared error of its own, and ``relative``,
    ``lower``, ``upper`` and ``cov`` are refused.

    Args:
        sd: A standard deviation, independent from row to row, as a plain error bar is.
        relative: The same as a fraction of the true value: 0.05 for 5%.
        lower, upper: Unequal bars in place of ``sd``. The true value lies about ``lower`` below
            the reading, or ``upper`` above it.
        shared: The standard deviation of one offset, common to all rows, or to those of a group.
        shared_relative: The same for one factor: 0.02 for a calibration that is good to 2%.
        cov: A covariance matrix between the rows.

    Raises:
        InputError: If only one of ``lower`` and ``upper`` is given, or both beside ``sd``. The
            model that gets the errors checks their values.

    >>> Errors(0.1, relative=0.05, shared_relative=0.02)
    Errors(sd=0.1, relative=0.05, shared_relative=0.02)
    """

    sd: Table = None
    _: KW_ONLY
    relative: Table = None
    lower: Table = None
    upper: Table = None
    shared: Table = None
    shared_relative: Table = None
    cov: Table = None

    def __post_init__(self) -> None:
        if (self.lower is None) != (self.upper is None):
            raise InputError(
                "unequal error bars need both lower and upper. For equal ones, give sd."
            )
        if self.lower is not None and self.sd is not None:
            raise InputError("lower and upper take the place of sd. Give one or the other.")

    def __repr__(self) -> str:
        return f"Errors({', '.join(f'{name}={part!r}' for name, part in parts_of(self).items())})"


def parts_of(errors: Errors | Table) -> dict[str, Table]:
    """Those that were given, by name. A plain error bar is the part ``sd``."""
    whole = errors if isinstance(errors, Errors) else Errors(errors)
    given = ((field.name, getattr(whole, field.name)) for field in fields(whole))
    return {name: part for name, part in given if part is not None}


def map_parts(function: Callable[[Table, str], Table], errors: Errors) -> Errors:
    """``function`` takes a part and its name."""
    return Errors(**{name: function(part, name) for name, part in parts_of(errors).items()})


def new_bars(errors: Errors | Table, argument: str, of: Columns) -> tuple[Table, Floats | None]:
    """The errors of new rows, each on its own: a plain bar, and a share of the value, if any."""
    if not isinstance(errors, Errors):
        return errors, None
    if errors.cov is not None or errors.lower is not None:
        raise InputError(f"{argument} of new rows takes no cov, lower or upper. Give sd.")
    read = {name: read_error_bars(part, argument, of) for name, part in parts_of(errors).items()}
    sd, share = (
        np.hypot(read.get(own, 0 * of.values), read.get(shared, 0.0))
        for own, shared in (("sd", "shared"), ("relative", "shared_relative"))
    )
    return sd, share if share.any() else None


def bars_at(errors: Errors | Table, argument: str, of: Columns) -> Table:
    """The same as one plain bar, with any share taken of the measured values."""
    sd, share = new_bars(errors, argument, of)
    return sd if share is None else np.hypot(sd, share * of.values)
