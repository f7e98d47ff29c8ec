"""The units that a header states, and the factor between two of a file's units."""

import re
from collections.abc import Sequence
from importlib.util import find_spec

from eivjax.errors import InputError
from eivjax.inputs.conversion import convert_values, error_factor
from eivjax.inputs.quantities import DIMENSIONLESS
from eivjax.io.lines import UNIT_SYMBOL, Line, place_of
from eivjax.numerics.arrays import Floats

PERCENT = "%"
_SPELLINGS = str.maketrans("µμ⁰¹²³⁴⁵⁶⁷⁸⁹⁻\N{MINUS SIGN}·", "uu0123456789-- ")
_SYNONYMS = {
    **dict.fromkeys(("percent", "pct", "per cent"), PERCENT),
    **dict.fromkeys(("°C", "degC", "℃"), "deg_C"),
    **dict.fromkeys(("°F", "degF", "℉"), "deg_F"),
    **dict.fromkeys(("days", "day"), "d"),
    **dict.fromkeys(("hours", "hour", "hr"), "h"),
    **dict.fromkeys(("years", "year"), "yr"),
    "sec": "s",
    "°": "deg",
    "Å": "Angstrom",
}
_TERM = rf"(?:{UNIT_SYMBOL})(?:\^?[-+]?\d)?"
_SCALE = r"(?:10\^[-+]?\d+|10[-+]\d+|1e[-+]?\d+)\s*"
_KNOWN = re.compile(rf"%|‰|deg_[CF]|(?:{_SCALE}|1\s*/\s*)?{_TERM}(?:\s*[./* ]\s*{_TERM})*")
_IN_NAME = re.compile(r".*\S\s*[(\[]([^()\[\]]+)[)\]]|.*\S\s+(?:/|in)\s+(\S+)")
_CALL = re.compile(r"(.*\w)\((\w+)\)")
_FUNCTION = re.compile(r"(?:log|log10|lg|ln|sqrt|exp)$", re.IGNORECASE)
_COLUMN_REMARK = re.compile(r"col(?:umn)?\.?\s*\(?(\d+)\b(.*)", re.IGNORECASE)
_IN_REMARK = re.compile(r"(?:\bunits?\s*[=:]\s*|\bin\s+|[(\[])([^()\[\],;=]+?)[)\]]?\.?$")
_POWERS_OF_TEN = {"G": 9, "M": 6, "k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9}
_POWERS_OF_TEN |= {"p": -12, "f": -15}
_PREFIXED = re.compile(
    r"([GMkdcmunpf]?)((?:mag|mol|bar|rad|[Oo]hm|Pa|Hz|eV|pc|Jy|yr|Bq|[msglLVAKWNJCTMaΩ])(?:\s*/.*)?)"
)
_FRACTIONS = {DIMENSIONLESS: 1.0, PERCENT: 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}


def tidy_unit(text: str) -> str:
    """A unit in the spelling that astropy knows, so that µm and um are the same."""
    unit = " ".join(text.translate(_SPELLINGS).split())
    return _SYNONYMS.get(unit, unit)


def known_unit(text: str) -> str:
    """The unit that some words of a header are, or nothing if they are a remark such as (2s)."""
    unit = tidy_unit(text.strip("()[] "))
    return unit if len(unit) < 40 and _KNOWN.fullmatch(unit) else ""


def _in_remarks(lines: Sequence[Line]) -> dict[int, str]:
    """The units in comments such as "Column 2 = signal, in V", which may run on to a next line."""
    remarks: dict[int, str] = {}
    unfinished = None
    for line in lines:
        text = " ".join(filter(None, line.cells)) if line.comment else ""
        described = _COLUMN_REMARK.match(text)
        if described:
            at = int(described[1]) - 1
            remarks[at] = described[2]
            unfinished = None if _IN_REMARK.search(described[2]) else at
        elif unfinished is not None:
            remarks[unfinished] += f" {text}"
            unfinished = None
    if -1 in remarks:
        return {}  # The columns count from zero here, or else a stray remark says so.
    endings = {at: _IN_REMARK.search(remark) for at, remark in remarks.items()}
    return {at: known_unit(ending[1]) for at, ending in endings.items() if ending}


def _in_line_below(header: Line, lines: Sequence[Line], width: int) -> dict[int, str]:
    """The units on a line of their own, between the names and the rows."""
    for line in lines[place_of(header, lines) + 1 :]:
        if line.is_rule or not line.fits(width):
            continue
        units = dict(enumerate(map(known_unit, line.cells[:width])))
        if line.unit_share >= 0.5 and any(units.values()):
            return units
    return {}


def _in_name(name: str, symbols: set[str]) -> str:
    """The unit at the end of a name. ``symbols`` are the first words of the table's names."""
    call = _CALL.fullmatch(name)
    if call and (call[2] in symbols or _FUNCTION.search(call[1])):
        return ""  # In u(V) and log(M), the bracket holds a quantity.
    ending = _IN_NAME.fullmatch(name)
    if ending is None:
        return ""
    # A bracket may also say what kind of error it is, as in (2s, mV).
    return known_unit(re.split("[,;]", ending[1] or ending[2])[-1])


def units_in_header(
    names: Sequence[str], header_lines: Sequence[Line], above_rows: Sequence[Line]
) -> dict[int, str]:
    """Each column's unit by its place: from its name, a line of units, or a comment on it."""
    sources = [_in_remarks(above_rows)]
    if header_lines:
        sources.append(_in_line_below(header_lines[0], above_rows, len(names)))
    symbols = {re.split(r"[\s(\[]", name)[0] for name in names}
    sources.append({at: _in_name(name[:200], symbols) for at, name in enumerate(names)})
    return {at: unit for units in sources for at, unit in units.items() if unit and at < len(names)}


def is_scaled(unit: str) -> bool:
    """Whether a unit is a multiple of a plainer one, as mV and ppm are."""
    prefixed = _PREFIXED.fullmatch(unit)
    return unit in _FRACTIONS or bool(prefixed and prefixed[1])


def _factor_by_prefix(unit: str, target: str) -> float | None:
    """The factor between two units that differ only in a prefix.

    A plain table thus needs no astropy, which also lacks such units as the molar.
    """
    if unit in _FRACTIONS and target in _FRACTIONS:
        return _FRACTIONS[unit] / _FRACTIONS[target]
    parts = _PREFIXED.fullmatch(unit)
    target_parts = _PREFIXED.fullmatch(target)
    if parts and target_parts and parts[2] == target_parts[2]:
        return float(10.0 ** (_POWERS_OF_TEN[parts[1]] - _POWERS_OF_TEN[target_parts[1]]))
    return None


def suffix_warning(name: str, values_name: str) -> str | None:
    """Warn of names such as err_mV and y_V. They are not converted, as e_mV may be that of m_V."""
    unit = tidy_unit(re.split(r"[_/\s]", name)[-1])
    target = tidy_unit(re.split(r"[_/\s]", values_name)[-1])
    if target == values_name or name.endswith(values_name.replace("_", "")):
        return None
    if _factor_by_prefix(unit, target) in (None, 1.0):
        return None
    return (
        f"By their names, {name!r} may be in {unit} and {values_name!r} in {target}, and neither "
        f"was converted. If so, give --unit '{name}={unit}' --unit '{values_name}={target}'."
    )


def can_convert_any_unit() -> bool:
    return find_spec("astropy") is not None


def factor_of_errors(unit: str, target: str, power: int = 1) -> float | None:
    """The factor from errors in ``unit`` to ``target`` raised to ``power``, or None if unknown."""
    if unit == target:
        return 1.0
    factor = _factor_by_prefix(unit, target) if power == 1 else None
    if factor is not None or not can_convert_any_unit():
        return factor
    try:
        return error_factor(unit, target, "", power)
    except InputError:
        return None


def converted_values(values: Floats, unit: str, target: str) -> Floats | None:
    """Measured values in the unit ``target``, or None if they do not convert to it."""
    factor = _factor_by_prefix(unit, target)
    if factor is not None:
        return values * factor
    if not can_convert_any_unit():
        return None
    try:
        return convert_values(values, unit, target, "")
    except InputError:
        return None
