"""What the changepoint kernel is given: its structure, and the scaled table."""

from typing import Any, NamedTuple

NORMALS = "intercept", "slope", "true_x_mean"


class Form(NamedTuple):
    """What is known about the errors."""

    x_known: bool
    y_known: bool
    ratio_known: bool

    @property
    def variances(self) -> tuple[str, ...]:
        """Those that are drawn. With a known ratio, ``y_var`` follows ``x_err_var``."""
        y = ("y_var",) * (not self.y_known and not self.ratio_known)
        return "true_x_var", *y, *("x_err_var",) * (not self.x_known)


class Data(NamedTuple):
    """Rows of padding are zero in every array."""

    x: Any
    y: Any
    x_var: Any  # The squared error bars, or None.
    y_var: Any
    mask: Any
    count: Any
    ratio: Any
    origin: Any  # The scaled x at which the reported intercept lies.
    anchor: Any  # That at which its prior applies.
