"""A run's table of summaries, and what that says about convergence."""

from dataclasses import dataclass

import numpy as np

from eivjax.diagnostics.effective_size import LEAST_ESS, geyer_size, mean_error
from eivjax.diagnostics.scale_reduction import rank_reduction, reduction
from eivjax.diagnostics.series import LEAST_DRAWS, halves, normal_scores, pooled
from eivjax.protocol.layout import Floats, Layout
from eivjax.protocol.model import Model

QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
GOOD_R_HAT, BAD_R_HAT = 1.01, 1.05
GOOD_ESS, BAD_ESS = 400, 100


def describe_series(series: Floats, *, ranked: bool = True) -> dict[str, Floats]:
    """Unless ``ranked``, the size and R-hat are of the plain values, at a third of the cost."""
    # NumPy sorts faster than it selects several quantiles.
    values, unknown = np.sort(pooled(series), axis=1), np.full(len(series), np.nan)
    columns = {"mean": values.mean(axis=1)}
    columns["sd"] = values.std(axis=1, ddof=1) if values.shape[1] > 1 else unknown
    for name, probability in QUANTILES.items():
        below, part = divmod(probability * (values.shape[1] - 1), 1)
        low, high = values[:, int(below)], values[:, int(below) + (part > 0)]
        columns[name] = low + part * (high - low)
    if series.shape[2] < LEAST_DRAWS:
        return columns | dict.fromkeys(("mcse", "ess", "r_hat"), unknown)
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


def in_units(columns: dict[str, Floats], layout: Layout) -> dict[str, Floats]:
    located = {n: layout.offset + layout.unit * columns[n] for n in ("mean", *QUANTILES)}
    return columns | located | {n: layout.unit * columns[n] for n in ("sd", "mcse")}


def effective_draws(columns: dict[str, Floats]) -> Floats:
    """The smaller of the bulk size and that for the mean. Infinite for a constant."""
    with np.errstate(divide="ignore", invalid="ignore"):
        for_mean = np.where(
            np.isnan(columns["mcse"]), LEAST_ESS, (columns["sd"] / columns["mcse"]) ** 2
        )
    return np.nan_to_num(np.fmin(columns["ess"], for_mean), nan=np.inf, posinf=np.inf)


@dataclass(frozen=True)
class Verdict:
    """``faults`` mean that the run has not converged. ``doubts`` are milder."""

    faults: list[str]
    doubts: list[str]


def judge(columns: dict[str, Floats], model: Model, length: int) -> Verdict:
    labels = model.quantities.labels
    if length < LEAST_DRAWS:
        fault = f"{length} draws per chain are too few for a Monte Carlo error or R-hat."
        return Verdict([f"{fault} Take more draws."], [])
    faults: list[str] = []
    doubts: list[str] = []
    r_hat = np.nan_to_num(columns["r_hat"], nan=1.0, posinf=np.inf)
    worst = int(np.argmax(r_hat))
    if r_hat[worst] > GOOD_R_HAT:
        (faults if r_hat[worst] > BAD_R_HAT else doubts).append(
            f"The chains disagree about {labels[worst]!r}: R-hat is {r_hat[worst]:.3f}, and should "
            f"be under {GOOD_R_HAT}. Take more draws; if it stays high, look for a second mode."
        )
    size = effective_draws(columns)
    least = int(np.argmin(size))
    if size[least] < GOOD_ESS:
        unstated = ", too few to state its Monte Carlo error" * bool(
            np.isnan(columns["mcse"][least])
        )
        (faults if size[least] < BAD_ESS else doubts).append(
            f"{labels[least]!r} has only {size[least]:.0f} effective draws{unstated}. "
            f"Its summaries need {GOOD_ESS} or more: take more draws."
        )
    constant = [labels[i] for i in np.flatnonzero(np.isinf(size)).tolist()]
    if still := [repr(label) for label in constant if label not in model.discrete]:
        doubts.append(
            f"{', '.join(still[:5])} never moved, so convergence cannot be checked there."
        )
    return Verdict(faults, doubts)
