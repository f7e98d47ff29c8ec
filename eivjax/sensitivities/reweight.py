"""What if the prior were another? Reweight the draws that are already there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eivjax.diagnostics.jackknife import Batches
from eivjax.diagnostics.series import ratio
from eivjax.diagnostics.weights import heaviest_usable_tail, kish_size, normalise, pareto_shape
from eivjax.errors import SamplingError, TooShortError
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point, entry_points
from eivjax.protocol.findings import messages
from eivjax.protocol.model import Model
from eivjax.runs.context import quiet
from eivjax.runs.summary import BAD_ESS, QUANTILES, in_units
from eivjax.sampling.choice import Request
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.sample import sample
from eivjax.scores import LogRatios
from eivjax.sensitivities.estimate import sensitivity

_LEAST_DRAWS = 100
_PILOT = 500  # Draws in each chain.
_SLIGHT = 0.05  # The range of the log weights, under which the two posteriors are the same.
_MUCH_UNSEEN = 0.05
_REFIT = "Pass refit=True to sample under the new prior."


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class WhatIf:
    """The posterior under another prior. `what_if` makes one.

    Attributes:
        method: "reweighting", "linear" or "refit".
        warnings: Reasons to doubt it.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> other = ej.what_if(fit, {"y_err_scale": 1.05})
        >>> other.method, other.reliable
        ('reweighting', True)
    """

    _table: pd.DataFrame
    method: str
    warnings: list[str]

    @property
    def reliable(self) -> bool:
        """Whether there are no warnings."""
        return not self.warnings

    def summary(self) -> pd.DataFrame:
        """The estimates under the new prior.

        Returns:
            A table as a fit's, with the `shift` of each mean in the old posterior's standard
            deviations.
        """
        return self._table.copy()

    def __repr__(self) -> str:
        table = self._table.to_string(float_format="{:.5g}".format)
        return "\n".join(
            [f"What if ({self.method})", table, *(f"warning: {w}" for w in self.warnings)]
        )


@entry_point
def what_if(fit: Fit, prior: Mapping[str, object], *, refit: bool = False) -> WhatIf:
    """The posterior summaries with these hyperparameters changed.

    The draws are reweighted by the ratio of the densities, and a short run under the new prior
    checks that they reach its posterior. A model without a log density gets a linear step along
    its derivatives instead.

    Args:
        fit: What `sample` gave.
        prior: The hyperparameters to change, by name.
        refit: Sample the new posterior afresh, which suits a change of any size.

    Returns:
        The new summaries, and whether they are `reliable`.

    Raises:
        InputError: If a name is unknown, or a value impossible.
        TooShortError: If the fit has too few draws.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> other = ej.what_if(fit, {"slope_mean": 1.0, "slope_var": 0.25})
        >>> bool(other.summary().loc["slope", "sd"] < fit.summary().loc["slope", "sd"])
        True
    """
    run = run_of(fit)
    other = fit.model.with_prior(prior)
    if run.draws[..., 0].size < _LEAST_DRAWS:
        raise TooShortError(f"what_if needs {_LEAST_DRAWS} or more draws.")
    if refit:
        method, (table, warnings) = "refit", _refitted(fit, other)
    elif other.likelihood:
        method, (table, warnings) = "reweighting", _reweighted(fit, other)
    else:
        method, (table, warnings) = "linear", _extrapolated(fit, other)
    old = fit.summary()
    table["shift"] = ratio(
        (table["mean"] - old["mean"]).to_numpy(), old["sd"].where(old["sd"] > 0).to_numpy()
    )
    if not fit.converged and not refit:
        warnings.append("The fit has not converged, so these figures are not reliable.")
    return WhatIf(table, method, warnings)


def weighted_quantiles(values: Floats, weights: Floats, probabilities: list[float]) -> Floats:
    order = np.argsort(values)
    return np.interp(probabilities, np.cumsum(weights[order]) - weights[order] / 2, values[order])


def _refitted(fit: Fit, other: Model) -> tuple[pd.DataFrame, list[str]]:
    sampler = "auto" if run_of(fit).automatic else fit.sampler
    new = sample(other, seed=fit.seed, chains=fit.shape[0], sampler=sampler)
    run = run_of(new)
    of_sampler = run.tape.findings(run.burn_in, run.burn_in + run.length)
    return new.summary().drop(columns="r_hat"), messages(
        of_sampler if new.converged else run.findings
    )


def _log_ratio(fit: Fit, other: Model, draws: Floats) -> Floats:
    return LogRatios(fit.model, draws)(other)


def _unseen_share(fit: Fit, other: Model, largest: float) -> float:
    """How much of the new posterior would outweigh every draw of the fit, by mass or by variance.

    Weights say nothing of a region that has no draws, so this takes some from the new posterior.
    """
    sweeps = other.space is None or (fit.sampler == "gibbs" and other.funnel is None)
    free = np.full((max(fit.shape[0], 4), len(other.quantities.labels)), np.nan)
    request = Request(
        other, fit.seed + 1, free, _PILOT, fit.burn_in if sweeps else None, 1.0, None, quiet
    )
    draws = (request.gibbs() if sweeps else request.carefully()).draws
    unseen = (_log_ratio(fit, other, draws) > largest).ravel()
    values = other.summarised(draws).reshape(len(unseen), -1)
    squares = (values - values.mean(axis=0)) ** 2
    return float(
        np.nan_to_num(ratio(unseen @ squares, squares.sum(axis=0))).max(initial=unseen.mean())
    )


def _reweighted(fit: Fit, other: Model) -> tuple[pd.DataFrame, list[str]]:
    run = run_of(fit)
    log_ratio = _log_ratio(fit, other, run.draws)
    if not np.isfinite(log_ratio.max()):
        raise SamplingError(f"the new prior gives these draws no finite density. {_REFIT}")
    weights = normalise(log_ratio)
    draws = fit.model.summarised(run.draws)
    flat, each = draws.reshape(weights.size, -1), weights.ravel()
    mean = each @ flat
    batches = Batches(*weights.shape)
    sums = batches.sums(weights[..., None] * (draws - mean)), batches.sums(weights[..., None])
    columns = {"mean": mean, "sd": np.sqrt(each @ (flat - mean) ** 2)}
    quantiles = [weighted_quantiles(v, each, list(QUANTILES.values())) for v in flat.T]
    columns |= zip(QUANTILES, np.transpose(quantiles), strict=True)
    columns["mcse"] = batches.jackknife(ratio, *sums).mcse
    columns["ess"] = np.minimum(ratio(columns["sd"], columns["mcse"]) ** 2, kish_size(each))
    layout = fit.model.reported
    table = pd.DataFrame(in_units(columns, layout), index=layout.labels)

    size = np.nan_to_num(columns["ess"][columns["sd"] > 0]).min(initial=kish_size(each))
    # Weights that are nearly equal are harmless, whatever the shape of their tail.
    heavy = each.max() * each.size > 3 and pareto_shape(each) > heaviest_usable_tail(each.size)
    if heavy or size < BAD_ESS:
        cause = "a few draws carry the weight" if heavy else f"{size:.0f} effective draws remain"
        return table, [f"The step is too large to trust: {cause}. {_REFIT}"]
    if (
        np.ptp(log_ratio) > _SLIGHT
        and (share := _unseen_share(fit, other, log_ratio.max())) > _MUCH_UNSEEN
    ):
        cause = f"about {share:.0%} of the new posterior's spread lies where the fit has no draws"
        return table, [f"The step is too large to trust: {cause}. {_REFIT}"]
    return table, []


def _extrapolated(fit: Fit, other: Model) -> tuple[pd.DataFrame, list[str]]:
    hypers, old = fit.model.hypers, fit.summary()
    moved = np.flatnonzero(other.hypers.values != hypers.values)
    table = old[["mean", "sd", *QUANTILES, "mcse"]].copy()
    if not len(moved):
        return table, []
    change, steps = (other.hypers.values - hypers.values)[moved], [hypers.steps[i] for i in moved]
    growth = ratio(other.hypers.values, hypers.values)[moved]
    logarithmic = np.array([step.logarithmic for step in steps]) & (growth > 0)
    change[logarithmic] = (hypers.values[moved])[logarithmic] * np.log(growth[logarithmic])
    warnings: list[str] = []
    for name in ("mean", "sd", *QUANTILES):
        found = sensitivity(fit, "pathwise", name, wrt=[hypers.layout.labels[i] for i in moved])
        table[name] += found.jacobian @ change
        if name == "mean":
            table["mcse"] += found.mcse @ np.abs(change)
            warnings += found.warnings
    far = (np.abs(change) > 1.001 * np.array([step.size for step in steps])).any()
    if far or ((table["mean"] - old["mean"]).abs() > old["sd"] / 2).any():
        warnings.append(f"The step is too large to trust a linear approximation. {_REFIT}")
    return table, warnings
