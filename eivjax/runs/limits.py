"""Refuse at once a request that is past any use, and say how much memory it would need.

The limits are fixed, so a call that one machine accepts is accepted by all. JAX is not imported.
"""

import math
from collections.abc import Mapping
from decimal import Decimal

from eivjax.errors import InputError, check_between, check_count

MOST_BYTES = 32 * 10**9
MOST = {
    "chains": 100_000,
    "draws": 10**9,
    "burn_in": 10**9,
    "max_draws": 10**9,
    "sweeps": 10**9,
    "max_sweeps": 10**9,
    "tables": 10**7,
    "simulate": 10**7,
}
_FINEST_PRECISION = 1e-12
_LEAST_CAP = 100
_BYTES_PER_NUMBER = 8
_COPIES = 3  # A run holds its draws in blocks, joined, and in the user's units.
_NUMBERS_PER_TABLE = 80  # A simulated line's estimates, covariances and their working copies.


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _figure(count: int) -> str:
    # A Decimal takes any whole number, where a float would overflow.
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"


def _memory(size: int) -> str:
    for unit, scale in ("TB", 10**12), ("GB", 10**9):
        if size >= 10 * scale:
            return f"{_figure(size // scale)} {unit}"
    return f"{math.ceil(size / 10**6):,} MB"


def check_size(counts: Mapping[str, int | None], numbers: int, *, flags: bool = False) -> None:
    """Raise ``InputError`` if a count is over its limit, or if ``numbers`` take too much memory.

    Args:
        counts: The user's settings by name. None stands for one that was left out.
        numbers: How many numbers the request would hold at one time.
        flags: Whether to name the settings as the command line does.
    """
    size = numbers * _BYTES_PER_NUMBER
    need = f"would need at least {_memory(size)} of memory"
    stated = []
    for name, count in counts.items():
        if count is None:
            continue
        shown = _flag(name) if flags else name
        if count > MOST[name]:
            raise InputError(
                f"{shown} is {_figure(count)}, and may be {MOST[name]:,} at most. "
                f"The run {need}. Ask for fewer."
            )
        stated.append(f"{shown} {count:,}")
    if size > MOST_BYTES:
        raise InputError(
            f"with {' and '.join(stated)}, the run {need}, and the limit is "
            f"{_memory(MOST_BYTES)}. Ask for fewer."
        )


def numbers_in_run(chains: int, sweeps: int, quantities: int) -> int:
    """The numbers that a run holds. Its burn-in counts among the ``sweeps``."""
    return _COPIES * chains * sweeps * quantities


def most_sweeps(chains: int, quantities: int, made: int = 0) -> int:
    """Where a run of open length must stop, after the sweeps that it has ``made``."""
    room = MOST_BYTES // (_BYTES_PER_NUMBER * numbers_in_run(chains, 1, quantities))
    return max(room - made, _LEAST_CAP)


def check_run(
    quantities: int,
    *,
    chains: int,
    draws: int | None,
    burn_in: int | None,
    precision: float | None,
    max_draws: int | None,
    made: int = 0,
    kept_fits: int = 0,
    flags: bool = False,
) -> None:
    """Check the settings that decide the size of a run.

    Args:
        quantities: The numbers in one draw.
        made: The sweeps that each chain has already, if a fit is being extended.
        kept_fits: The fits of a batch whose draws are all kept.
        flags: Whether to name the settings as the command line does.
    """

    def spell(name: str) -> str:
        return _flag(name) if flags else name

    chains = check_count(spell("chains"), chains, 1)
    if draws is not None:
        draws = check_count(spell("draws"), draws, 1)
    if burn_in is not None:
        burn_in = check_count(spell("burn_in"), burn_in, 0)
    if max_draws is not None:
        max_draws = check_count(spell("max_draws"), max_draws, _LEAST_CAP)
    if precision is not None:
        precision = check_between(spell("precision"), precision, _FINEST_PRECISION, 1)
    if draws is not None and (precision is not None or max_draws is not None):
        raise InputError(
            f"{spell('draws')} fixes the run's length: "
            f"leave out {spell('precision')} and {spell('max_draws')}."
        )
    length = draws or _least_draws(chains, precision, max_draws)
    numbers = numbers_in_run(chains, made + (burn_in or 0) + length, quantities)
    numbers += kept_fits * chains * length * quantities
    counts = {"chains": chains, "draws": draws, "burn_in": burn_in, "max_draws": max_draws}
    check_size(counts, numbers, flags=flags)


def _least_draws(chains: int, precision: float | None, max_draws: int | None) -> int:
    """A generous cap costs nothing unless the precision calls for that many draws."""
    if max_draws is not None and max_draws > MOST["max_draws"]:
        return max_draws
    if max_draws is None or precision is None:
        return _LEAST_CAP
    independent = math.ceil(precision**-2 / chains)
    return min(max(independent, _LEAST_CAP), max_draws)


def check_tables(name: str, tables: int, *, flags: bool = False) -> int:
    """Check the number of tables in a simulation of a line."""
    tables = check_count(_flag(name) if flags else name, tables, 100)
    check_size({name: tables}, tables * _NUMBERS_PER_TABLE, flags=flags)
    return tables
