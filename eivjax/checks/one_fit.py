"""The checks of one fit, in words."""

from typing import NamedTuple

import numpy as np

from eivjax.checks.bounds import check_bounds
from eivjax.checks.examine import LEAST_DRAWS, Examined, central_draw, examine_one
from eivjax.checks.refit import Refit, refit_without
from eivjax.formatting import estimate, listed
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Check, Finding, warning
from eivjax.protocol.model import Model
from eivjax.protocol.residuals import Wording

FAR_ROWS = "far rows"
_ROUNDS = 3
_MOST_COEFFICIENTS = 4
_NOTABLE = 4.0  # Standard deviations.
_PASSED = {
    FAR_ROWS: "No row lies far from the others",
    "bend": "The residuals do not bend",
    "lumps": "The residuals form one group",
    "fan": "The residuals do not fan out",
    "order": "The residuals do not run with the rows' order",
    "bars too large": "The error bars are not too large for the table's spread",
    "bars too small": "The error bars explain the residuals",
    "shared readings": "No rows seem to share a reading of x",
    "group means": "The groups' offsets do not go with their mean x",
    "group slopes": "The groups' slopes do not differ",
    "set offsets": "Rows that share a true x have no offset in common",
    "skewed x": "The values of x are not skewed",
}


class _Far(NamedTuple):
    """A row, counted from zero in the user's table, and its distances from the others."""

    number: int
    in_y: float
    in_x: float
    words: Wording


def _passed(name: str, p_value: float, level: float) -> Check:
    if np.isnan(p_value):
        message = (
            "Not checked: it does not apply, the rows are too few, or another check explains it."
        )
    else:
        message = _PASSED[name] + (", to any degree that matters." if p_value < level else ".")
    return Check(name, True, float(p_value), message)


def pattern_checks(examined: list[Examined], wordings: list[Wording], fit: int) -> list[Check]:
    """Every check but that of far rows, for one of the fits and all its responses."""
    checks = []
    for name in examined[0].outcomes:
        each = [
            (one.outcomes[name], one.level, w) for one, w in zip(examined, wordings, strict=True)
        ]
        p_value = np.minimum(np.fmin.reduce([o.p_value[fit] for o, *_ in each]) * len(each), 1)
        with np.errstate(all="ignore"):
            said = [o.describe(fit, words) for o, level, words in each if o.failed(level)[fit]]
        failure = Check(name, False, float(p_value), " ".join(dict.fromkeys(said)))
        checks.append(failure if said else _passed(name, p_value, each[0][1] * len(each)))
    return checks


def _worst_rows(model: Model, examined: list[Examined], numbers: list[int]) -> list[_Far]:
    """While a gross row is in the fit, the weights by which milder ones are judged are wrong."""
    assert model.checkable is not None
    found = [
        _Far(numbers[model.row_numbers[row]], one.far.in_y[0, row], one.far.in_x[0, row], words)
        for one, words in zip(examined, model.checkable.wordings, strict=True)
        if one.has_far_rows[0]
        for row in np.flatnonzero(one.far.rows[0]).tolist()
    ]
    found.sort(key=lambda far: -max(far.in_y, far.in_x))
    worst = max(found[0].in_y, found[0].in_x) if found else 0
    return [far for far in found if max(far.in_y, far.in_x) > worst / 4]


def _without_them(model: Model, draws: Floats, refit: Refit | None, them: str) -> str:
    if refit is None:
        return f"Fit the table without {them} to see how much that changes."
    old, changes = model.quantities, []
    ends = tuple(f"_{name}" for name in model.coefficients)
    for name in (name for name in old.blocks if f"_{name}".endswith(ends)):
        for at in (at for at in old.find(name, "") if old.labels[at] not in model.fixed):
            now = old.offset[at] + old.unit[at] * draws[..., at]
            then, sd = refit.in_units(old.labels[at])
            was = estimate(now.mean(), now.std())
            text = f"{old.labels[at]} is about {estimate(then, sd)}, not {was}"
            changes.append((not name.endswith("slope"), -abs(then - now.mean()) / sd, text))
    said = "; ".join(text for *_, text in sorted(changes)[:_MOST_COEFFICIENTS])
    return f"Without {them}, {said or 'the fixed line stays as it is'}."


def _describe_far(model: Model, draws: Floats, rows: list[_Far], refit: Refit | None) -> str:
    worst, numbers = rows[0], [model.row_text(n) for n in sorted({far.number for far in rows})]
    in_y = f"from their {worst.words.shape} in {worst.words.response!r}"
    ways = [f"{worst.in_y:,.1f} standard deviations {in_y}"]
    if worst.in_x > _NOTABLE:
        where = (
            repr(worst.words.predictors[0]) if len(worst.words.predictors) == 1 else "a predictor"
        )
        ways = [f"{worst.in_x:,.1f} standard deviations from their mean in {where}"] + (
            ways if worst.in_y > _NOTABLE else []
        )
    if len(numbers) == 1:
        seen, them = f"Row {numbers[0]} lies far from the others: it is", "it"
    else:
        furthest = model.row_text(worst.number)
        seen, them = f"Rows {listed(numbers)} lie far from the others: row {furthest} is", "them"
    remedy = f"Look for a typing error, and correct {them} or leave {them} out."
    if worst.in_x <= _NOTABLE:
        remedy += f" {worst.words.for_outliers}"
    elif worst.in_y <= _NOTABLE:
        remedy += " If its x is right, the fit rests on that row alone."
    return (
        f"{seen} {' and '.join(ways)}. {_without_them(model, draws, refit, them)} {remedy}".strip()
    )


def checks_of(model: Model, draws: Floats) -> list[Check]:
    """Empty if the model has no law of a row, or the run is too short to have found its line.

    The other checks are made without any far rows, which would set them all off.
    """
    if model.checkable is None or draws[..., 0].size < LEAST_DRAWS:
        return []
    centre = central_draw(draws)
    whole = examined = examine_one(model, centre)
    p_value = np.minimum(
        np.fmin.reduce([one.far.p_value[0] for one in examined]) * len(examined), 1
    )
    far: list[_Far] = []
    current, refit, numbers = model, None, list(range(max(model.row_numbers) + 1))
    for _ in range(_ROUNDS):
        if not (more := _worst_rows(current, examined, numbers)):
            break
        far, left_out = far + more, {row.number for row in far + more}
        refit = refit_without(model, centre, sorted(left_out))
        if refit is None:
            break
        current, numbers = refit.model, [number for number in numbers if number not in left_out]
        examined = examine_one(current, refit.draw)
    if any(one.ambiguous[0] for one in whole):
        examined = whole
    first = _passed(FAR_ROWS, p_value, examined[0].level * len(examined))
    if far:
        first = Check(FAR_ROWS, False, float(p_value), _describe_far(model, draws, far, refit))
    of_bounds = [check_bounds(current)] if model.bounds else []
    of_model = model.checkable.further(centre) if model.checkable.further else []
    return [first, *pattern_checks(examined, model.checkable.wordings, 0), *of_bounds, *of_model]


def as_findings(checks: list[Check]) -> list[Finding]:
    return [warning(check.message) for check in checks if not check.passed]
