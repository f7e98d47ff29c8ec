"""Say what a result owes to the prior and to the error bars."""

import math
from collections import defaultdict
from collections.abc import Sequence

from eivjax.checks.leaning import Shift
from eivjax.protocol.findings import Source
from eivjax.sampling.verdict.wording import Wording

_CLEAR = 4.0  # The largest of many shifts needs this many Monte Carlo errors to be more than noise.
_ERROR_BAR_STEP = 0.1
_MOST_OF_IT = 0.5  # The fraction of an sd past which it is said to owe much to the error bars.
_ENDS = {"q2.5": "lower", "q97.5": "upper"}


def effect(shift: Shift, words: Wording) -> str:
    """One shift and its cause, as a clause."""
    name = words.the(shift.output)
    moves = f"moves by {shift.shift:+z.2f} standard deviations"
    if shift.statistic == "mean":
        what = f"{name} {moves}"
    elif shift.statistic == "sd":
        what = f"the sd of {name} changes by {shift.shift:+z.0%}"
    else:
        what = f"the {_ENDS[shift.statistic]} end of the interval of {name} {moves}"
    return f"{what} if {words.setting_of(shift.hyperparameter, shift.output)} {shift.change}"


def _is_large(shift: Shift) -> bool:
    return shift.size() > 1 and not abs(shift.shift) < _CLEAR * shift.mcse


def _is_small(shift: Shift) -> bool:
    # An end is several times noisier than the mean and the sd, which between them mostly fix it.
    return shift.size(-2 if shift.statistic in _ENDS else 2) < 1


def _plainest(shifts: Sequence[Shift]) -> Shift:
    """The largest shift, but that of a mean or an sd before that of an end, which follows them."""
    return max(shifts, key=lambda one: (one.statistic not in _ENDS, one.size()))


def _owed_to_error_bars(shifts: Sequence[Shift]) -> tuple[str, float, float]:
    """The output whose sd grows most if all the error bars do, with that growth and its error."""
    by_output = defaultdict(list)
    for one in shifts:
        if one.statistic == "sd":
            by_output[one.output].append(one)
    growths = [
        (output, sum(one.shift for one in parts), math.hypot(*(one.mcse for one in parts)))
        for output, parts in by_output.items()
    ]
    return max(growths, key=lambda growth: growth[1] - 2 * growth[2])


def on_source(
    source: Source, shifts: Sequence[Shift], words: Wording, *, is_sound: bool, is_warned: bool
) -> str:
    """Judge the shifts that one source gives.

    Args:
        is_sound: Whether the model passed its checks. If not, a small shift is no reason for trust.
        is_warned: Whether a warning says that the result depends on this source.
    """
    large = [one for one in shifts if _is_large(one)]
    if large:
        return f"The result depends on {source}: {effect(_plainest(large), words)}."
    if is_warned:
        return f"The result depends on {source}, as the warnings say."
    if not shifts:
        return f"What it owes to {source} was not measured here: ask sensitivity(fit)."
    of_sds = [one for one in shifts if one.statistic == "sd"]
    if source is Source.ERROR_BARS and of_sds:
        output, growth, error = _owed_to_error_bars(shifts)
        if growth > _MOST_OF_IT * _ERROR_BAR_STEP and growth > _CLEAR * error:
            return (
                f"Its uncertainty owes much to the error bars: the sd of {words.the(output)} grows "
                f"by {growth:.0%} if they all grow by {_ERROR_BAR_STEP:.0%}."
            )
    unclear = [one for one in shifts if not _is_small(one)]
    if unclear:
        largest = _plainest(unclear)
        return (
            f"The run cannot show whether the result depends on {source}: {effect(largest, words)}."
        )
    of_means = [one for one in shifts if one.statistic == "mean"]
    at_most = effect(max(of_means or shifts, key=Shift.size), words)
    if not of_sds:
        opening = f"The mean owes little to {source}, and its interval was not judged."
        return f"{opening} At most, {at_most}."
    most_widened = max(abs(one.shift) for one in of_sds)
    at_most += f", and an sd changes by {most_widened:.0%}"
    if not is_sound:
        return f"Within this model, it owes little to {source}. At most, {at_most}."
    return f"The result is robust to {source}. At most, {at_most}."


def on_other_parameters(shifts: Sequence[Shift], words: Wording) -> list[str]:
    """Mention the largest shift of a parameter that is not part of the result, if it is large."""
    large = [one for one in shifts if _is_large(one)]
    if not large:
        return []
    return [f"Of the other parameters, {effect(_plainest(large), words)}."]
