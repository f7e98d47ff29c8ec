"""Check the left side of a formula, which names the response and is never evaluated."""

import re

from eivjax.errors import InputError
from eivjax.inputs.equations import (
    CALL,
    LOGARITHM,
    is_title,
    names_of_y,
    split_equation,
    transforms_response,
)
from eivjax.models.curve.operations import FUNCTIONS
from eivjax.protocol.findings import Finding, warning

_NAMED_AS_TRANSFORM = re.compile(r"(log(?:10)?|ln|log2|sqrt)_?(.+)", re.IGNORECASE)
_REMEDY = (
    "Solve the formula for y, as in y = exp(a*x + b). Or fit the base-10 logarithm of y with "
    "log_y=True (--log-y), and write log10(y) on the left. If the column already holds what the "
    "left side says, leave the left side out."
)


def check_left_side(formula: str, response: str) -> list[Finding]:
    """Return a warning if the left side may stand for a transform of the fitted y.

    Raises:
        InputError: If it is such a transform, which the fit would ignore.
    """
    left_side = split_equation(formula)[0]
    if transforms_response(left_side, response):
        raise InputError(
            f"the left side of the formula is {left_side}, and a curve gives {response} itself. "
            f"{_REMEDY}"
        )
    if not _suggests_transform(left_side, response):
        return []
    message = (
        f"The formula's left side, {left_side}, was taken as a name for {response}, and "
        f"transforms nothing. {_REMEDY}"
    )
    return [warning(message)]


def _suggests_transform(left_side: str, response: str) -> bool:
    """Whether a left side reads as a function of some column, as ``log_y`` and ``ln(N)`` do."""
    if is_title(left_side, response):
        return False
    name = left_side.strip("`")
    call = CALL.fullmatch(name)
    prefixed = _NAMED_AS_TRANSFORM.fullmatch(name)
    if call is not None and call[1].casefold() in FUNCTIONS:
        function = call[1]
    elif prefixed is not None and prefixed[2] in names_of_y(response):
        function = prefixed[1]
    else:
        return False
    is_fitted_logarithm = LOGARITHM.fullmatch(response) is not None
    return not (is_fitted_logarithm and function.casefold() in ("log", "log10"))
