"""``compare``: the evidence and LOO of several fits of the same data, side by side."""

import math
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from eivjax.comparison.evidence import Evidence, evidence
from eivjax.comparison.loo import Loo, leave_one_out
from eivjax.errors import InputError, ResultWarning, SamplingError
from eivjax.formatting import listed, plural
from eivjax.numerics.entry_points import entry_point
from eivjax.protocol.likelihood import Modelled
from eivjax.protocol.model import Model
from eivjax.sampling.fit import Fit, run_of

T = TypeVar("T")
Name = TypeVar("Name", bound=Hashable)

_LOG_TEN_IN_DOUBLINGS = math.log(10) / math.log(2)
_EVIDENCE = "log_evidence", "log_evidence_mcse", "evidence_difference", "evidence_difference_mcse"
_LOO = "loo", "loo_se", "loo_difference", "loo_difference_se", "pareto_k"


def _columns_of(model: Model) -> list[Modelled] | None:
    order = np.argsort(model.row_numbers)
    return model.modelled and [one._replace(cells=one.cells[order]) for one in model.modelled]


def _refuse_other_data(names: tuple[Hashable, Hashable], a: Model, b: Model) -> None:
    both = f"{names[0]!r} and {names[1]!r} cannot be compared"
    if a.rows != b.rows and a.rows and b.rows:
        raise InputError(f"{both}: they have {a.rows:,} and {b.rows:,} rows. Fit the same rows.")
    if (first := _columns_of(a)) is None or (second := _columns_of(b)) is None:
        return

    def same(one: Modelled, other: Modelled) -> bool:
        return one.cells.shape == other.cells.shape and np.allclose(
            one.cells, other.cells, 1e-12, 0
        )

    only = [
        [repr(one.title) for one in own if not any(same(one, other) for other in others)]
        for own, others in ((first, second), (second, first))
    ]
    if all(only):
        raise InputError(
            f"{both}: the first is a density of {listed(only[0])} and the second of "
            f"{listed(only[1])}, whose values or limits differ. Fit the same rows in the same "
            "order and units, with the same transforms."
        )
    if any(only):
        at = int(not only[0])
        raise InputError(
            f"{both}: {names[at]!r} gives a density of {listed(only[at])} too, which "
            f"{names[1 - at]!r} conditions on or leaves out. A model has a density for x if x has "
            "classical errors or a population, and none if x is exact or has Berkson errors."
        )


def _owed_to_defaults(model: Model, found: Evidence) -> pd.Series:
    """The change of the log evidence when each default scale is made ten times as wide."""
    blocks, values = model.hypers.layout.blocks, model.hypers
    labels = [
        label
        for name, block in blocks.items()
        if block.kind == "variance" or (block.kind == "positive" and name.endswith("_scale"))
        for label, unchanged in zip(block.labels, values[name] == block.default, strict=True)
        if unchanged
    ]
    # Named and unnamed columns give the same prior other labels, so each block counts as one.
    shifts = found.shifts[labels] * _LOG_TEN_IN_DOUBLINGS
    return shifts.groupby(lambda label: label.partition("[")[0]).sum()


def _decided_by_defaults(
    fits: Mapping[Hashable, Fit], found: dict[Hashable, Evidence]
) -> list[str]:
    best, said = max(found, key=lambda name: found[name].log), []
    owed = {name: _owed_to_defaults(fits[name].model, one) for name, one in found.items()}
    for name in [name for name in found if name != best]:
        lead, swings = found[best].log - found[name].log, owed[best].sub(owed[name], fill_value=0)
        if swings.abs().sum() > max(lead, 1):
            said.append(
                f"Default priors decide the evidence for {best!r} over {name!r}. Its lead is "
                f"{lead:.1f}, and making the default {swings.abs().idxmax()} ten times as wide "
                f"would change that by about {max(swings, key=abs):+.1f}. State priors "
                "that you believe, or go by LOO."
            )
    return said


def _evidence_columns(found: dict[Hashable, Evidence]) -> dict[Hashable, tuple[float, ...]]:
    best = max(found.values(), key=lambda one: one.log, default=None)
    return {
        name: (
            one.log,
            one.mcse,
            one.log - best.log,
            math.hypot(one.mcse, best.mcse) * (one is not best),
        )
        for name, one in found.items()
        if best is not None
    }


def _loo_columns(found: dict[Hashable, Loo]) -> dict[Hashable, tuple[float, ...]]:
    columns: dict[Hashable, tuple[float, ...]] = {}
    for name, (own, shapes, _) in found.items():
        gaps = own - max((one.log_densities for one in found.values()), key=np.sum)
        root = math.sqrt(len(own))
        columns[name] = own.sum(), root * own.std(), gaps.sum(), root * gaps.std(), shapes.max()
    return columns


def _doubts(name: Hashable, fit: Fit, loo: Loo | None) -> list[str]:
    said = (
        [] if fit.converged else [f"{name!r} has not converged, so its figures are not reliable."]
    )
    if fit.model.modelled is None:
        said.append(f"Nothing shows that {name!r} is a density of the same data as the others.")
    if loo is None:
        return said
    heavy = loo.shapes > loo.largest_usable_shape
    if heavy.any():
        rows = [fit.model.row_text(n) for n in np.sort(fit.model.row_numbers)[heavy].tolist()]
        said.append(
            f"The LOO of {name!r} is too high, by an unknown amount: {plural('row', len(rows))} "
            f"{listed(rows)} cannot be left out by reweighting "
            f"(Pareto k over {loo.largest_usable_shape:.2g})."
        )
    return said


@entry_point
def compare(fits: Mapping[Name, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits of the same data by their evidence, and by leave-one-out cross-validation.

    Args:
        fits: Two or more, by name or in a list.

    Returns:
        One row for each fit. ``log_evidence`` and ``loo`` are log densities, so higher is better,
        and each ``_difference`` is from the best. An ``_mcse`` is a Monte Carlo error, and an
        ``_se`` the error from having only these rows. ``pareto_k`` is that of LOO's worst row. A
        figure that a fit cannot give is NaN. The reason, and any other doubt, is raised as a
        ``ResultWarning`` and kept in ``attrs["warnings"]``.

    Raises:
        InputError: If the fits are not densities of the same values.

    Examples:
        >>> import eivjax as ej
        >>> x = np.linspace(-2, 2, 40)
        >>> y = x * x + np.random.default_rng(0).normal(0, 0.3, 40)
        >>> line = ej.sample(ej.LinearRegression(x, y))
        >>> parabola = ej.sample(ej.LinearRegression(np.c_[x, x * x], y))
        >>> ej.compare({"line": line, "parabola": parabola})["loo"].idxmax()
        'parabola'
    """
    if not isinstance(fits, Mapping | list | tuple) or len(fits) < 2:
        raise InputError("compare needs two or more fits, as in {'line': a, 'parabola': b}.")
    named: dict[Hashable, Fit] = dict(
        fits.items() if isinstance(fits, Mapping) else enumerate(fits)
    )
    models = [(name, run_of(fit).tape.model) for name, fit in named.items()]
    for i, (name, model) in enumerate(models):
        for earlier, other in models[:i]:
            _refuse_other_data((earlier, name), other, model)
    said: list[str] = []

    def each(figure: str, find: Callable[[Fit], T]) -> dict[Hashable, T]:
        found = {}
        for name, fit in named.items():
            try:
                found[name] = find(fit)
            except (InputError, SamplingError) as error:
                said.append(f"{name!r} has no {figure}: {error}")
        return found

    evidences = each("evidence", evidence)
    loos = each("LOO", lambda fit: leave_one_out(fit.model, run_of(fit).draws))
    said += [doubt for name, fit in named.items() for doubt in _doubts(name, fit, loos.get(name))]
    said += _decided_by_defaults(named, evidences) if evidences else []
    parts = (_evidence_columns(evidences), _EVIDENCE), (_loo_columns(loos), _LOO)
    rows = [
        [value for part, titles in parts for value in part.get(name, [math.nan] * len(titles))]
        for name in named
    ]
    index = pd.Index(list(named), name="fit", tupleize_cols=False)
    table = pd.DataFrame(rows, index, [*_EVIDENCE, *_LOO])
    for sentence in said:
        warnings.warn(sentence, ResultWarning, stacklevel=4)
    table.attrs["warnings"] = said
    return table
