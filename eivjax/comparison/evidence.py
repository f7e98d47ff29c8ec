"""``evidence``: the marginal likelihood, and how much it owes to each hyperparameter."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eivjax.comparison.bridge import posterior_mass
from eivjax.diagnostics.effective_size import mean_error, mean_size
from eivjax.diagnostics.series import thinned
from eivjax.errors import InputError, SamplingError, TooShortError
from eivjax.evaluator import likelihood_of
from eivjax.formatting import estimate
from eivjax.numerics.entry_points import entry_point, entry_points
from eivjax.protocol.model import Model
from eivjax.runs.starts import stream
from eivjax.sampling.fit import Fit, run_of
from eivjax.scores import Scores, in_likelihood

_LEAST_DRAWS, _DRAWS_PER_QUANTITY = 400, 20
_ROUGH, _USELESS = (
    0.1,
    0.4,
)  # Monte Carlo errors. With no overlap at all, the formula gives about 1.
_SCORE_WORK = 5e8


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """The result of ``evidence``.

    Attributes:
        log: The log density of the measured data under the model, in the user's units.
        mcse: Its Monte Carlo error.
        sensitivity: Its derivative in each hyperparameter.
        sensitivity_mcse: The Monte Carlo errors of those.
        shifts: Its change, to first order, for a standard change of each hyperparameter.
        warnings: Reasons to doubt it.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> found = ej.evidence(fit)
        >>> found.mcse < 0.05, found.warnings
        (True, [])
    """

    log: float
    mcse: float
    sensitivity: pd.Series
    sensitivity_mcse: pd.Series
    shifts: pd.Series
    warnings: list[str]

    def __repr__(self) -> str:
        largest = self.shifts[self.shifts.abs().nlargest(5).index]
        lines = [
            f"Log evidence: {estimate(self.log, self.mcse)}. For a standard change, it moves by",
            largest.to_string(float_format="{:+.2f}".format),
        ]
        return "\n".join([*lines, *(f"warning: {w}" for w in self.warnings)])


def _log_units(model: Model) -> float:
    if (by_row := model.row_likelihood) is not None:
        return float(np.broadcast_to(by_row.log_units, model.rows).sum())
    return float(likelihood_of(model, "the evidence").log_units)


@entry_point
def evidence(fit: Fit) -> Evidence:
    """The log marginal likelihood, by bridge sampling from the fit's draws.

    It is the density of x and y where x has a population, and of y alone where the model
    conditions on x. Its derivative in a hyperparameter is the posterior mean of the score (Chan,
    Jacobi and Zhu 2022), and shows how much a Bayes factor owes to the priors.

    Args:
        fit: What `sample` gave.

    Returns:
        The ``log`` evidence with its ``mcse``, its ``sensitivity`` and any ``warnings``.

    Raises:
        InputError: If a prior is improper, or the model has no density.
        SamplingError: If the run cannot support the figure.

    Examples:
        >>> import eivjax as ej
        >>> y = [0.1, 1.2, 1.9, 3.2, 3.8, 5.1, 6.2, 6.8]
        >>> fit = ej.sample(ej.LinearRegression(range(8), y))
        >>> round(ej.evidence(fit).shifts["slope_var"], 1)  # Doubling its sd costs log 2.
        np.float64(-0.7)
    """
    run, model = run_of(fit), fit.model
    for prior in model.priors.priors:
        if remedy := prior.why_improper(model.hyper):
            raise InputError(
                f"the evidence needs a proper prior, and this model lacks one. {remedy}"
            )
    work = model.work * likelihood_of(model, "the evidence").passes
    least = max(_LEAST_DRAWS, _DRAWS_PER_QUANTITY * run.draws.shape[2])
    if run.draws[..., 0].size < least or run.length < 24:
        raise TooShortError(f"the evidence needs {least:,} or more draws, and 24 in each chain.")
    mass = posterior_mass(model, run.draws, np.random.default_rng(stream(fit.seed, "evidence")))
    if not mass.mcse < _USELESS or not math.isfinite(mass.log):
        raise SamplingError(
            "the draws cannot give the evidence: no simple law overlaps this posterior enough. "
            "Extend the fit, or compare by LOO."
        )
    warnings = [] if fit.converged else ["The fit has not converged, so this is not reliable."]
    if mass.mcse > _ROUGH:
        warnings.append(f"The Monte Carlo error is {mass.mcse:.2f}. Extend the fit to lessen it.")
    labels = model.hypers.layout.labels
    draws = thinned(run.draws, np.clip(_SCORE_WORK / work, 1000, 40_000))
    every, of_rows = list(range(len(labels))), in_likelihood(model, draws[0, 0])
    scores = Scores(model, every, of_rows, draws[..., 0].size)(draws) / model.hypers.layout.unit
    scores = np.moveaxis(scores, 2, 0)
    slopes = pd.Series(scores.mean(axis=(1, 2)), labels)
    errors = pd.Series(mean_error(scores, mean_size(scores)), labels)
    shifts = slopes * [step.size for step in model.hypers.steps]
    return Evidence(mass.log - _log_units(model), mass.mcse, slopes, errors, shifts, warnings)
