"""A run's table of summaries, and what that says about convergence."""

import numpy as np

from eivjax.diagnostics.effective_size import LEAST_ESS, geyer_size, mean_error
from eivjax.diagnostics.scale_reduction import rank_reduction, reduction
from eivjax.diagnostics.series import LEAST_DRAWS, halves, normal_scores, pooled
from eivjax.numerics.arrays import Flags, Floats
from eivjax.protocol.findings import Finding, fault, warning
from eivjax.protocol.layout import Layout
from eivjax.protocol.model import Model
from eivjax.protocol.target import Target

QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
GOOD_R_HAT, BAD_R_HAT = 1.01, 1.05
GOOD_ESS, BAD_ESS = 400, 100


def order_statistics(series: Floats) -> dict[str, Floats]:
    """The summary's columns that take no notice of the draws' order."""
    # NumPy sorts faster than it selects several quantiles.
    values, unknown = np.sort(pooled(series), axis=1), np.full(len(series), np.nan)
    columns = {"mean": values.mean(axis=1)}
    columns["sd"] = values.std(axis=1, ddof=1) if values.shape[1] > 1 else unknown
    for name, probability in QUANTILES.items():
        below, part = divmod(probability * (values.shape[1] - 1), 1)
        low, high = values[:, int(below)], values[:, int(below) + (part > 0)]
        columns[name] = low + part * (high - low)
    return columns


def describe_series(series: Floats, *, ranked: bool = True) -> dict[str, Floats]:
    """Unless ``ranked``, the size and R-hat are of the plain values, at a third of the cost."""
    columns = order_statistics(series)
    if series.shape[2] < LEAST_DRAWS:
        return columns | dict.fromkeys(("mcse", "ess", "r_hat"), np.full(len(series), np.nan))
    size = geyer_size(split := halves(series))
    columns["mcse"] = mean_error(series, size)
    if not ranked:
        return columns | {"ess": size, "r_hat": reduction(split)}
    scores = normal_scores(split)
    return columns | {"ess": geyer_size(scores), "r_hat": rank_reduction(split, scores)}


def describe(draws: Floats) -> dict[str, Floats]:
    """The summary's columns for draws ``(chains, draws, quantities)``."""
    step = max(2**21 // draws[..., 0].size, 1)  # The transforms take several copies.
    parts = [
        describe_series(np.ascontiguousarray(np.moveaxis(draws[..., at : at + step], 2, 0)))
        for at in range(0, draws.shape[2], step)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def in_units(columns: dict[str, Floats], layout: Layout | Target) -> dict[str, Floats]:
    located = {n: layout.offset + layout.unit * columns[n] for n in ("mean", *QUANTILES)}
    return columns | located | {n: layout.unit * columns[n] for n in ("sd", "mcse")}


def effective_draws(columns: dict[str, Floats]) -> Floats:
    """The smaller of the bulk size and that for the mean. Infinite for a constant."""
    with np.errstate(divide="ignore", invalid="ignore"):
        for_mean = np.where(
            np.isnan(columns["mcse"]), LEAST_ESS, (columns["sd"] / columns["mcse"]) ** 2
        )
    return np.nan_to_num(np.fmin(columns["ess"], for_mean), nan=np.inf, posinf=np.inf)


def is_precise(columns: dict[str, Floats], precision: float) -> Flags:
    """The stopping rule, over the last axis: every Monte Carlo error is under ``precision``
    standard deviations, and the chains agree.
    """
    enough = effective_draws(columns) >= precision**-2
    return np.all(enough & ~(columns["r_hat"] > GOOD_R_HAT), axis=-1)


def judge(columns: dict[str, Floats], model: Model, length: int) -> list[Finding]:
    labels, found = model.quantities.labels, []
    if length < LEAST_DRAWS:
        short = f"{length} draws per chain are too few for a Monte Carlo error or R-hat."
        return [fault(f"{short} Take more draws.")]
    r_hat = np.nan_to_num(columns["r_hat"], nan=1.0, posinf=np.inf)
    worst = int(np.argmax(r_hat))
    if r_hat[worst] > GOOD_R_HAT:
        message = (
            f"The chains disagree about {labels[worst]!r}: R-hat is {r_hat[worst]:.3f}, and should "
            f"be under {GOOD_R_HAT}. Take more draws; if it stays high, look for a second mode."
        )
        found.append(fault(message) if r_hat[worst] > BAD_R_HAT else warning(message))
    size = effective_draws(columns)
    least = int(np.argmin(size))
    if size[least] < GOOD_ESS:
        unstated = (
            ", too few to state its Monte Carlo error" if np.isnan(columns["mcse"][least]) else ""
        )
        message = (
            f"{labels[least]!r} has only {size[least]:.0f} effective draws{unstated}. "
            f"Its summaries need {GOOD_ESS} or more: take more draws."
        )
        found.append(fault(message) if size[least] < BAD_ESS else warning(message))
    constant = [labels[i] for i in np.flatnonzero(np.isinf(size)).tolist()]
    may_stay = *model.discrete, *model.fixed
    if still := [repr(label) for label in constant if label not in may_stay]:
        found.append(
            warning(f"{', '.join(still[:5])} never moved, so convergence cannot be checked there.")
        )
    return found


def main_labels(model: Model, most: int) -> list[str]:
    """Those that a reader looks for first."""
    usual = "changepoint", "slope", "scatter", "intercept", "coef", "log_penalty"
    order = *model.curve_parameters, *(name for name in usual if name not in model.curve_parameters)
    rank = {name: i for i, name in enumerate(order)}
    blocks = sorted(model.reported.blocks.values(), key=lambda b: rank.get(b.name, len(order)))
    labels = [label for b in blocks if b.name != "weight" for label in b.labels[:3]]
    labels.sort(key=lambda label: label in model.fixed)
    return labels[:most] or [blocks[0].labels[0]]
