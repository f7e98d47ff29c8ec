"""Something that a user should hear about a fit, and how much it matters."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple


class Severity(IntEnum):
    FAULT = 0
    """The run has not converged, so its summaries should not be used."""
    WARNING = 1
    """A reason to doubt the answer."""
    NOTE = 2
    """A fact that calls for no action."""


class Finding(NamedTuple):
    severity: Severity
    message: str


def fault(message: str) -> Finding:
    return Finding(Severity.FAULT, message)


def warning(message: str) -> Finding:
    return Finding(Severity.WARNING, message)


def note(message: str) -> Finding:
    return Finding(Severity.NOTE, message)


def has_fault(findings: Iterable[Finding]) -> bool:
    return any(finding.severity == Severity.FAULT for finding in findings)


def messages(findings: Iterable[Finding], *severities: Severity) -> list[str]:
    """Those of these severities, the gravest first. By default, the faults and the warnings."""
    wanted = severities or (Severity.FAULT, Severity.WARNING)
    ordered = sorted(findings, key=lambda finding: finding.severity)
    return [finding.message for finding in ordered if finding.severity in wanted]
