"""Split a formula at its equals sign, and say whether its left side transforms the response."""

import re

_LEFT_SIDE = re.compile(r"\s*((?:`[^`]+`|[^`=<>!])+?)\s*=(?!=)")
_NAME = re.compile(r"`[^`]+`|\w+")
CALL = re.compile(r"(\w+)\s*\(\s*(`[^`]+`|\w+(?:\s*,\s*\w+)*)\s*\)")
LOGARITHM = re.compile(r"log10\((.+)\)")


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
    if not left_side or is_title(left_side, response):
        return False
    call = CALL.fullmatch(left_side.strip("`"))
    if call is None:
        return _NAME.fullmatch(left_side) is None
    if call[1] == "log10" and LOGARITHM.fullmatch(response):
        return False
    return call[2].strip("`") in names_of_y(response)


def names_of_y(response: str) -> set[str]:
    """Return the names that a formula may use for the response before any logarithm."""
    logarithm = LOGARITHM.fullmatch(response)
    return {"y", logarithm[1] if logarithm else response}


def is_title(left_side: str, response: str) -> bool:
    """Whether the two are spelt alike, as ``ln(N)`` and ``ln_N`` are."""
    left_spelling = re.sub(r"[\s_()`]", "", left_side)
    return left_spelling == re.sub(r"[\s_()`]", "", response)
