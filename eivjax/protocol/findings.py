"""Something that a user should hear about a fit, and how much it matters."""

from collections.abc import Iterable
from enum import IntEnum, StrEnum
from typing import NamedTuple


class Severity(IntEnum):
    FAULT = 0
    """The run has not converged, so its summaries should not be used."""
    WARNING = 1
    """A reason to doubt the answer."""
    NOTE = 2
    """A fact that calls for no action."""


class Source(StrEnum):
    """What a result can depend on besides the table's values, in the verdict's words."""

    PRIOR = "the prior"
    ERROR_BARS = "the error bars"


class Finding(NamedTuple):
    severity: Severity
    message: str
    leans_on: Source | None = None
    """What the message says that the coefficients depend on. The verdict must not deny it."""
    about: tuple[str, ...] = ()
    """The labels of those coefficients, if it says so of only some."""


class Check(NamedTuple):
    """The outcome of one check of one fit, in words."""

    name: str
    passed: bool
    p_value: float
    message: str


def fault(message: str) -> Finding:
    return Finding(Severity.FAULT, message)


def warning(message: str, leans_on: Source | None = None, about: tuple[str, ...] = ()) -> Finding:
    return Finding(Severity.WARNING, message, leans_on, about)


def note(message: str) -> Finding:
    return Finding(Severity.NOTE, message)


def has_fault(findings: Iterable[Finding]) -> bool:
    return any(finding.severity == Severity.FAULT for finding in findings)


def messages(findings: Iterable[Finding], *severities: Severity) -> list[str]:
    """Those of these severities, the gravest first. By default, the faults and the warnings."""
    wanted = severities or (Severity.FAULT, Severity.WARNING)
    ordered = sorted(findings, key=lambda finding: finding.severity)
    return [finding.message for finding in ordered if finding.severity in wanted]
