"""``sensitivity``: choose an estimator, run it, and check it against the other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from eivjax.diagnostics.jackknife import Estimate
from eivjax.diagnostics.series import ratio, thinned
from eivjax.diagnostics.statistic import Quantile, Statistic, read_statistic, statistic_of
from eivjax.errors import InputError, TooShortError, check_choice
from eivjax.evaluator import likelihood_of
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.protocol.findings import has_fault
from eivjax.protocol.target import Target, positions
from eivjax.runs.context import Report, progress_bar
from eivjax.runs.summary import effective_draws
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.run import Run
from eivjax.sampling.sample import sample
from eivjax.sampling.stored import StoredTape
from eivjax.scores import Scores, in_likelihood
from eivjax.sensitivities.by_row import read_by_rows, score_by_row
from eivjax.sensitivities.result import Sensitivity, magnitudes
from eivjax.sensitivities.score import score
from eivjax.sensitivities.target import (
    Function,
    Of,
    WithEvents,
    target_of,
)

_SLOW = 100  # Sweeps per effective draw, past which tangents come in rare, huge bursts.
_DISAGREEMENT = 5.0
_CHECK_WORK, _FREE_WORK, _BY_ROW_WORK = 2e8, 1e7, 1e8
_LEAST_SCORED = 1000
_LEAST_IN_TAIL = 50

_GROWING = (
    "The tangents grow along the chain, so the pathwise derivatives are not reliable: the sweep "
    "does not contract."
)


@entry_point
def sensitivity(
    fit: Fit,
    method: str = "auto",
    statistic: str | float | Function = "mean",
    *,
    wrt: str | Sequence[str] | None = None,
    of: Of = None,
    keep_draws: bool = False,
    by_row: bool = False,
    progress: bool | None = None,
) -> Sensitivity:
    """How a result would change with the prior, or with the size of the error bars.

    It gives the derivatives of a posterior statistic with respect to the hyperparameters.

    Args:
        fit: What `sample` gave.
        method: "pathwise" differentiates the chain itself. "score" needs only the draws and the
            log density. "auto" takes pathwise where it is valid, and checks it against the
            score.
        statistic: "mean", "sd", a quantile (0.025 or "q2.5"), or a JAX function of the
            dictionary of parameters, whose posterior mean is meant.
        wrt: Names or labels of hyperparameters. By default, all.
        of: Names or labels of parameters, a `Prediction`, a function of the parameters that
            returns an array or a dictionary, `{"name": function or Prediction}`, or a list of
            those. By default, all the parameters. Only a JAX function has pathwise derivatives.
        keep_draws: Also return the Jacobian of every draw, which needs the pathwise method.
        by_row: Give each row its own copy of the hyperparameters that the rows read, and so a
            column such as `x_err_scale[row 3]`, counted from zero. It uses the score.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        The derivatives, with their Monte Carlo errors.

    Raises:
        InputError: If a name is unknown, or the method would be wrong for this fit.
        TooShortError: If the run has too few draws.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> found = ej.sensitivity(fit, of="slope", wrt="slope_mean")
        >>> bool(abs(found.shifts().loc["slope", "slope_mean"]) < 0.2)  # The prior matters little.
        True
    """
    run = run_of(fit)
    check_choice("method", method, ("auto", "pathwise", "score"))
    if callable(statistic):
        if of is not None:
            raise InputError("give the function as statistic or as of, not both.")
        statistic, of = "mean", statistic
    kind, model = read_statistic(statistic), fit.model
    chosen = positions(model.hypers.layout, wrt, "hyperparameter")
    if not chosen:
        raise InputError("the model has no hyperparameters. Name some in its prior.")
    if run.length < 2:
        raise TooShortError("derivatives need more than one draw per chain.")
    if keep_draws and method == "score":
        raise InputError("the score has no Jacobian for each draw. Use method='pathwise'.")
    if by_row:
        if method == "pathwise" or keep_draws:
            raise InputError("by_row uses the score. Leave out method and keep_draws.")
        chosen = read_by_rows(model, run.draws[0, 0], None if wrt is None else chosen)
        with progress_bar(progress) as report:
            return _Problem(run, _target(run, of, kind), kind, chosen, report).by_row()
    reason = "it was asked for"
    if run.automatic and fit.sampler != "gibbs" and (method == "pathwise" or keep_draws):
        run = _gibbs_again(fit, None, progress)
        reason += ", so a Gibbs run of the same length was made"
    elif (
        isinstance(run.tape, StoredTape)
        and fit.sampler == "gibbs"
        and method != "score"
        and not (model.gibbs and model.gibbs.discrete_step)
    ):
        # A file holds no random numbers, so the chains are run again from the same seed.
        run = replace(_gibbs_again(fit, fit.burn_in, progress), tuning=run.tuning)
    with progress_bar(progress) as report:
        problem = _Problem(run, _target(run, of, kind), kind, chosen, report)
        if method == "score":
            return problem.by_score(reason)
        if method == "auto" and not keep_draws:
            return problem.by_choice()
        return problem.by_path(reason, keep_draws)


def _gibbs_again(fit: Fit, burn_in: int | None, progress: bool | None) -> Run:
    """A Gibbs run of the fit's model, seed and size."""
    chains, draws = fit.shape
    like_fit = partial(sample, fit.model, seed=fit.seed, chains=chains, draws=draws)
    return run_of(like_fit(sampler="gibbs", burn_in=burn_in, progress=progress))


def _target(run: Run, of: Of, kind: str | float) -> Target:
    model, by_default = run.tape.model, of is None and kind == "mean"
    if by_default and model.segments and (events := model.segments.events(run.draws)):
        return WithEvents(model.quantities, events)
    return target_of(model, of, noisy=kind != "mean")


@dataclass(frozen=True)
class _Problem:
    run: Run
    target: Target
    kind: str | float
    wrt: list[int]
    report: Report

    @cached_property
    def values(self) -> Floats:
        return self.target.values(self.run.draws)

    @cached_property
    def statistic(self) -> Statistic:
        return statistic_of(self.kind, self.values)

    @cached_property
    def obstacle(self) -> str | None:
        """Why forward mode would be wrong here, if it would."""
        if self.run.tape.sampler != "gibbs":
            return "the collapsed sampler accepts or rejects its proposals"
        if (gibbs := self.run.tape.model.gibbs) and (step := gibbs.discrete_step):
            return f"the sweep has a discrete step ({step})"
        if self.target.discrete_step:
            return f"the function has a step ({self.target.discrete_step})"
        return None

    @cached_property
    def slow(self) -> bool:
        return effective_draws(self.run.columns).min() < self.values[..., 0].size / _SLOW

    def by_choice(self) -> Sensitivity:
        model = self.run.tape.model
        if model.likelihood is None:
            return self.by_path("the model has no log density")
        if self.obstacle:
            return self.by_score(self.obstacle)
        if self.slow:
            return self.by_score("the chain mixes slowly")
        coupled = self.run.tuning is not None and self.run.tuning.method == "coupling"
        if model.gibbs and model.gibbs.may_not_couple and not coupled:
            return self.by_score("the sweep is not known to contract")
        first = self.by_path("the sweep is smooth, and its derivatives settle")
        if _GROWING in first.warnings:
            return self._overruled(first, "the tangents grow along the chain", _GROWING)
        check = self.by_score("it checks the pathwise estimate", _CHECK_WORK / model.work)
        if gap := _disagreement(first, check):
            return self._overruled(first, "the pathwise estimate failed its check", gap)
        return replace(first, other=check)

    def _overruled(self, first: Sensitivity, reason: str, cause: str) -> Sensitivity:
        result = self.by_score(reason)
        warnings = [f"{cause} The score estimates are given.", *result.warnings]
        return replace(result, other=first, warnings=warnings)

    def by_path(self, reason: str, keep: bool = False) -> Sensitivity:
        if self.obstacle:
            has_density = self.run.tape.model.likelihood is not None
            remedy = "Use method='score'" if has_density else "Give the model a log_density"
            gibbs = "" if self.run.tape.sampler == "gibbs" else ", or sample with sampler='gibbs'"
            raise InputError(
                f"pathwise derivatives would be wrong, because {self.obstacle}. {remedy}{gibbs}."
            )
        from eivjax.sensitivities.pathwise import pathwise

        found = pathwise(
            self.run, self.target, self.values, self.statistic, self.wrt, keep, self.report
        )
        result = self._result(found.estimate, "pathwise", reason)
        if found.growing:
            result.warnings.insert(0, _GROWING)
        elif self.slow:
            result.warnings.append(
                "The chain mixes slowly, so pathwise derivatives and their errors can be far off. "
                "Compare them with method='score'."
            )
        if found.tangents is None:
            return result
        return replace(result, draws=np.moveaxis(found.tangents, 0, -1) * self._units())

    def by_score(self, reason: str, most: float = np.inf) -> Sensitivity:
        """A hyperparameter that reaches the rows gets only as many draws as they can afford."""
        model, whole = self.run.tape.model, self.run.draws
        passes = likelihood_of(model, "the score").passes
        of_rows, places = in_likelihood(model, whole[0, 0]), np.arange(len(self.wrt))
        costly = np.isin(self.wrt, list(of_rows))
        # A long table's passes are to cost no more than the run's own, at two for each difference.
        passes *= 1 if likelihood_of(model, "").needs_jax else 2 * max(costly.sum(), 1)
        affordable = min(most, max(whole[..., 0].size, _FREE_WORK / model.work) / passes)
        estimate = Estimate(*np.empty((2, len(self.wrt), len(self.target.labels))))
        for at, draws in (
            (places[~costly], whole),
            (places[costly], thinned(whole, max(affordable, _LEAST_SCORED))),
        ):
            if len(at):
                values = self.values if draws.shape == whole.shape else self.target.values(draws)
                scores = Scores(model, [self.wrt[i] for i in at], of_rows, draws[..., 0].size)
                estimate.value[at], estimate.mcse[at] = score(
                    scores, draws, self.target, values, self.statistic, self.report
                )
        return self._result(estimate, "score", reason)

    def by_row(self) -> Sensitivity:
        model = self.run.tape.model
        affordable = _BY_ROW_WORK / (model.rows * likelihood_of(model, "by_row").passes)
        draws = thinned(self.run.draws, max(affordable, _LEAST_SCORED))
        values = self.target.values(draws)
        found = score_by_row(model, self.wrt, draws, values, self.statistic, self.report)
        copies = replace(self, wrt=[at for at in self.wrt for _ in model.row_numbers])
        result = copies._result(found, "score", "each row has its own derivative")
        labels = model.hypers.layout.labels
        columns = [f"{labels[at]}[row {row}]" for at in self.wrt for row in model.row_numbers]
        result.jacobian.columns = result.mcse.columns = pd.Index(columns)
        return result

    def _units(self) -> Floats:
        return self.target.unit[:, None] / self.run.tape.model.hypers.layout.unit[self.wrt]

    def _result(self, estimate: Estimate, method: str, reason: str) -> Sensitivity:
        target, hypers = self.target, self.run.tape.model.hypers
        columns = [hypers.layout.labels[i] for i in self.wrt]
        jacobian, mcse = (
            pd.DataFrame(a.T * self._units(), target.labels, columns) for a in estimate
        )
        value = target.offset * self.statistic.located + target.unit * self.statistic.value
        return Sensitivity(
            jacobian,
            mcse,
            pd.Series(value, target.labels, name=self.statistic.name),
            self.statistic.name,
            method,
            reason,
            self._warnings(estimate),
            target.unit * target.spread(self.run.draws, self.values),
            magnitudes(self.run.tape.model, self.run.draws)[self.wrt],
            [hypers.steps[i] for i in self.wrt],
        )

    def _warnings(self, estimate: Estimate) -> list[str]:
        warnings = []
        if has_fault(self.run.findings):
            warnings.append("The fit has not converged, so its derivatives are not reliable.")
        undefined = np.isnan(estimate.value).all(axis=0)
        if undefined.any():
            label = self.target.labels[np.argmax(undefined)]
            warnings.append(
                f"The {self.statistic.name} of {label!r} has no derivative that can be estimated."
            )
        if np.isnan(estimate.mcse[:, ~undefined]).any():
            warnings.append(
                "The run is too short to give some derivatives an error. Take more draws."
            )
        if isinstance(self.statistic, Quantile):
            tail = min(self.statistic.probability, 1 - self.statistic.probability)
            if tail * self.values[..., 0].size < _LEAST_IN_TAIL:
                warnings.append(
                    "Few draws lie beyond that quantile, so its derivatives are rough. Take more."
                )
        return warnings


def _disagreement(first: Sensitivity, second: Sensitivity) -> str | None:
    a, b = first.jacobian.to_numpy(), second.jacobian.to_numpy()
    error = np.hypot(first.mcse.to_numpy(), second.mcse.to_numpy())
    # A gap at the level of rounding is no disagreement, however small the errors are.
    matters = ~((first.shifts() - second.shifts()).abs().to_numpy() < 1e-9)
    z = np.nan_to_num(ratio(np.abs(a - b), error), posinf=0) * matters
    row, column = divmod(int(np.argmax(z)), z.shape[1])
    if z[row, column] <= _DISAGREEMENT + np.log10(z.size) / 2:
        return None
    return (
        f"The two methods disagree by {z[row, column]:.0f} Monte Carlo errors about "
        f"{first.jacobian.index[row]!r} against {first.jacobian.columns[column]!r}: pathwise "
        f"{a[row, column]:.3g}, score {b[row, column]:.3g}. The run may be too short, or the "
        "sweep and the log density may describe different models."
    )
