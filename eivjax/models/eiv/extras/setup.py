"""Which parts a model has, with their hyperparameters, their labels and their warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eivjax.errors import InputError, check_between, check_count
from eivjax.models.eiv.data import MISSING, ErrorFactor, Extras
from eivjax.models.eiv.table import Table
from eivjax.protocol.layout import Block, Floats, Layout, block
from eivjax.protocol.prior import Hyper, Prior, hyper

_COMPONENTS, _MOST_COMPONENTS = 3, 12
_REPLICATE_PRIOR = 2.0
_UNINFORMED = 0.7


def choose_extras(table: Table, options: Mapping[str, Any], prior: set[str]) -> Extras:
    """An unsupported combination is refused by name."""
    mixture = options["population"] == "mixture"
    df = options["scatter_df"]
    replicated = table.replicates is not None
    if options["components"] is not None and not mixture:
        raise InputError("components belongs to population='mixture'.")
    components = check_count("components", options["components"] or _COMPONENTS, 2) * mixture
    if components > _MOST_COMPONENTS:
        raise InputError(f"components is {components}, and may be {_MOST_COMPONENTS} at most.")
    if df is not None and df != "learn":
        check_between("scatter_df (a number, or 'learn')", df, 0, np.inf)
    extras = Extras(
        missing=tuple(np.flatnonzero((table.gaps == MISSING).any(axis=0)).tolist()),
        limited=tuple(np.flatnonzero((np.abs(table.gaps) == 1).any(axis=0)).tolist()),
        components=components,
        tails="learnt" if df == "learn" else "fixed" * (df is not None),
        factors=tuple(
            s for s in "xy" if f"{s}_err_scale_sd" in prior and not (s == "x" and replicated)
        ),
        replicates=replicated,
    )
    berkson, line_only = options["errors"] == "berkson", not options["scatter"]
    missing_x, missing_y = (
        (part == MISSING).any() for part in np.split(table.gaps, [table.x.width], axis=1)
    )
    jumps = discrete_step(extras)
    unsupported = {
        "a mixture population with Berkson errors": berkson and mixture,
        "a missing x with Berkson errors": berkson and missing_x,
        "replicates with Berkson errors": berkson and replicated,
        "Student-t scatter with scatter=False": line_only and df is not None,
        "a missing y with scatter=False": line_only and missing_y,
        f"two limits in one row with {jumps}": jumps and table.double_limits,
    }
    for name in (name for name, found in unsupported.items() if found):
        raise InputError(f"{name} is not supported. Leave out one of the two.")
    return extras


def discrete_step(extras: Extras) -> str | None:
    steps = {
        "a mixture's labels": extras.components,
        "learnt degrees of freedom": extras.tails == "learnt",
        "learnt error bars": extras.factors or extras.replicates,
    }
    return next((name for name, used in steps.items() if used), None)


def extra_hypers(extras: Extras, df: Any, factor: ErrorFactor) -> list[Hyper]:
    for side in extras.factors:
        if getattr(factor, side) is None:
            raise InputError(f"prior '{side}_err_scale_sd' needs error bars on {side}.")
    values = {f"{side}_err_scale_sd": 1.0 for side in extras.factors}
    values |= {"x_err_scale_sd": _REPLICATE_PRIOR} if extras.replicates else {}
    values |= {"component_concentration": 1.0} if extras.components else {}
    values |= {
        "fixed": {"scatter_df": df},
        "learnt": {"scatter_df_shape": 2, "scatter_df_rate": 0.1},
    }.get(extras.tails, {})
    return [hyper(block(name), "positive", value) for name, value in values.items()]


def extra_blocks(extras: Extras, table: Table) -> list[Block]:
    blocks = [block("scatter_df")] * (extras.tails == "learnt")
    blocks += [block(f"{side}_err_factor") for side in extras.factors]
    if table.replicates is not None:
        blocks.append(block("x_err_var", table.x.axis, unit=table.replicates.variance))
    return blocks


def component_blocks(population: list[Block], count: int) -> list[Block]:
    """A normal population's blocks, once for each component."""
    numbers = [str(k + 1) for k in range(count)]
    blocks = [block("component_share", numbers)]
    for one in (one for one in population if one.size):
        name = one.name.replace("true_x", "component")
        ends = [label[len(one.name) + 1 :] for label in one.labels]
        labels = tuple(
            f"{name}[{k},{end}" if end else f"{name}[{k}]" for k in numbers for end in ends
        )
        blocks.append(
            Block(
                name,
                (count, *one.shape),
                labels,
                np.tile(one.unit, count),
                np.tile(one.offset, count),
            )
        )
    return blocks


def unidentified(
    extras: Extras, draws: Floats, layout: Layout, prior: Prior, even: dict[str, bool]
) -> list[str]:
    """``even`` says of each side whether its error bars are alike, and so just like scatter."""
    doubts = []
    for side in extras.factors:
        spread = np.log(draws[..., layout.positions[f"{side}_err_factor"]]).std()
        share = spread / prior[f"{side}_err_scale_sd"][0]
        if even[side] or share > _UNINFORMED:
            cause = (
                "the error bars are all alike"
                if even[side]
                else f"it keeps {share:.0%} of its prior's spread"
            )
            doubts.append(
                f"The data cannot identify {side}_err_factor: {cause}. Its prior decides it, and "
                "with it the scatter" + " and the slope" * (side == "x") + "."
            )
    return doubts
