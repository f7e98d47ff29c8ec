"""The left side of a formula, which names the response and is never evaluated."""

import re

from eivjax.errors import InputError
from eivjax.models.curve.operations import FUNCTIONS
from eivjax.protocol.findings import Finding, warning

_LEFT_SIDE = re.compile(r"\s*((?:`[^`]+`|[^`=<>!])+?)\s*=(?!=)")
_NAME = re.compile(r"`[^`]+`|\w+")
_CALL = re.compile(r"(\w+)\s*\(\s*(`[^`]+`|\w+(?:\s*,\s*\w+)*)\s*\)")
_NAMED_AS_TRANSFORM = re.compile(r"(log(?:10)?|ln|log2|sqrt)_?(.+)", re.IGNORECASE)
_LOGARITHM = re.compile(r"log10\((.+)\)")
_REMEDY = (
    "Solve the formula for y, as in y = exp(a*x + b). Or fit the base-10 logarithm of y with "
    "log_y=True (--log-y), and write log10(y) on the left. If the column already holds what the "
    "left side says, leave the left side out."
)


def split_equation(formula: str) -> tuple[str, str]:
    """Return a formula's left side, which is empty if it has none, and its right side."""
    equation = _LEFT_SIDE.match(formula)
    if equation is None:
        return "", formula.strip()
    return equation[1], formula[equation.end() :].strip()


def transforms_response(left_side: str, response: str) -> bool:
    """Whether a left side computes something from the fitted y, as ``log(y)`` and ``1/y`` do.

    ``response`` is the title of the fitted column, such as ``flux`` or ``log10(flux)``.
    """
    if not left_side or _is_title(left_side, response):
        return False
    call = _CALL.fullmatch(left_side.strip("`"))
    if call is None:
        return _NAME.fullmatch(left_side) is None
    if call[1] == "log10" and _LOGARITHM.fullmatch(response):
        return False
    return call[2].strip("`") in _names_of_y(response)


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


def _names_of_y(response: str) -> set[str]:
    logarithm = _LOGARITHM.fullmatch(response)
    return {"y", logarithm[1] if logarithm else response}


def _is_title(left_side: str, response: str) -> bool:
    """Whether the two are spelt alike, as ``ln(N)`` and ``ln_N`` are."""
    left_spelling = re.sub(r"[\s_()`]", "", left_side)
    return left_spelling == re.sub(r"[\s_()`]", "", response)


def _suggests_transform(left_side: str, response: str) -> bool:
    """Whether a left side reads as a function of some column, as ``log_y`` and ``ln(N)`` do."""
    if _is_title(left_side, response):
        return False
    name = left_side.strip("`")
    call = _CALL.fullmatch(name)
    prefixed = _NAMED_AS_TRANSFORM.fullmatch(name)
    if call is not None and call[1].casefold() in FUNCTIONS:
        function = call[1]
    elif prefixed is not None and prefixed[2] in _names_of_y(response):
        function = prefixed[1]
    else:
        return False
    is_fitted_logarithm = _LOGARITHM.fullmatch(response) is not None
    return not (is_fitted_logarithm and function.casefold() in ("log", "log10"))
