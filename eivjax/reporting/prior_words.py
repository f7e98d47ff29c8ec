"""A model's priors as sentences, in the user's units."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from eivjax.formatting import listed
from eivjax.priors import entrywise
from eivjax.priors.coefficients import Coefficients
from eivjax.priors.covariance import HALF_T_DF, HalfT, InverseWishart
from eivjax.priors.mixture import Mixture
from eivjax.protocol.hyperparameters import Hyperparameters
from eivjax.protocol.model import Model
from eivjax.protocol.parameters import Prior
from eivjax.reporting.names import Names

_MOST = 24
_GAMMA_SUBJECTS = {
    "precision": "the precision of the standardised noise",
    "weights": "each weight's penalty",
    "log_penalty": "the penalty",
    "log_df": "the scatter's degrees of freedom, less one",
}


def _number(value: float, sd: float = math.inf) -> str:
    """Three digits, or as many more as a mean needs beside its standard deviation."""
    extra = math.ceil(math.log10(abs(value) / sd)) if abs(value) > sd else 0
    return f"{float(f'{value:.{min(3 + extra, 16)}g}'):.12g}"


class _Priors:
    """What no clause has stated is listed by name at the end, so that nothing goes unsaid."""

    def __init__(self, model: Model) -> None:
        self.model, self.names = model, Names(model)
        self.unsaid = dict.fromkeys(model.hypers.layout.blocks)

    def take(self, name: str | float) -> list[float]:
        if not isinstance(name, str):
            return [name]
        self.unsaid.pop(name, None)
        return list(self.model.hypers[name])

    def subjects(self, name: str, like: str | float) -> list[str]:
        """The quantity ``name``, with each index that the hyperparameter ``like`` has."""
        labels = self.model.hypers.layout.blocks[str(like)].labels
        return [name + label.removeprefix(str(like)) for label in labels]

    def normal(self, name: str, means: str | float, variances: str | float) -> Iterator[str]:
        entries = self.subjects(name, means), self.take(means), self.take(variances)
        at_mean = self.model.prior_options.get(f"{name}_at") == "mean"
        for label, mean, variance in zip(*entries, strict=True):
            subject, sd = self.names.the(label), math.sqrt(variance)
            low, high = self.model.bounds.get(label, (-math.inf, math.inf))
            if low == high:
                yield f"for {subject}, fixed at {low:.12g}"
                continue
            where = ", taken at the mean of the predictors" if at_mean else ""
            ends = [f"below {low:.12g}"] if low > -math.inf else []
            ends += [f"above {high:.12g}"] if high < math.inf else []
            cut = f", cut off {listed(ends)}" if ends else ""
            law = f"normal with mean {_number(mean, sd)} and standard deviation {_number(sd)}"
            yield f"for {subject}{where}, {law}{cut}"

    def half_t(self, prior: HalfT, labels: Sequence[str]) -> Iterator[str]:
        for label, scale in zip(labels, self.take(prior.scale), strict=False):
            law = f"half-t with {HALF_T_DF:g} degrees of freedom and scale {_number(scale)}"
            yield f"for {self.names.the(label)}, {law}"
        if prior.width > 1:
            yield "for their correlations, uniform (Huang and Wand 2013)"

    def clauses(self, prior: Prior, labels: Sequence[str]) -> Iterator[str]:
        """``labels`` are those of the prior's own quantities."""
        match prior:
            case Coefficients():
                for term in prior.terms:
                    if f"{term}_mean" in self.model.hypers.layout.blocks:
                        yield from self.normal(term, f"{term}_mean", f"{term}_var")
            case HalfT():
                yield from self.half_t(prior, labels)
            case InverseWishart(width=1):
                (df,), (scale,) = self.take("wishart_df"), self.take("wishart_scale")
                law = f"inverse-gamma with shape {_number(df / 2)} and scale {_number(scale / 2)}"
                yield f"for the square of {self.names.the(labels[0])}, {law}"
            case InverseWishart():
                yield "for the scatter's covariance matrix, inverse-Wishart"
            case Mixture():
                (concentration,) = self.take("component_concentration")
                spreads = self.subjects("true_x_sd", prior.spread.scale)
                for clause in (*self.clauses(prior.coef, ()), *self.half_t(prior.spread, spreads)):
                    yield f"in each component, {clause}"
                yield f"for their shares, Dirichlet with concentration {_number(concentration)}"
            case entrywise.Entrywise():
                yield from self.of_entries(prior, labels)
            case _ if self.model.segments and prior.name == "changepoint":
                yield "for the changepoint, uniform over the rows, the last meaning no change"

    def of_entries(self, prior: entrywise.Entrywise, labels: Sequence[str]) -> Iterator[str]:
        match prior:
            case entrywise.CentredNormal(name="log_x_factor" | "log_y_factor"):
                sd = _number(self.take(prior.arguments[0])[0])
                subject = f"the logarithm of a factor on the errors in {prior.name[4]}"
                yield f"for {subject}, normal with mean 0 and standard deviation {sd}"
            case entrywise.Normal(arguments=(str(), str()), reported=None):
                yield from self.normal(prior.name, *prior.arguments)
            case entrywise.InverseGamma(arguments=(str(), str()), reported=None):
                subjects = self.subjects(prior.name, prior.arguments[0])
                for label, *pair in zip(subjects, *map(self.take, prior.arguments), strict=True):
                    law = "inverse-gamma with shape {} and scale {}".format(*map(_number, pair))
                    yield f"for {self.names.the(label)}, {law}"
            case _ if prior.name in _GAMMA_SUBJECTS and len(prior.arguments) == 2:
                (shape,), (rate,) = map(self.take, prior.arguments)
                kind = "gamma" if shape > 0 and rate > 0 else "an improper gamma"
                law = f"{kind} with shape {_number(shape)} and rate {_number(rate)}"
                yield f"for {_GAMMA_SUBJECTS[prior.name]}, {law}"

    def rest(self) -> Iterator[str]:
        """But for factors of one on the error bars, and covariances of zero."""
        hypers = self.model.hypers
        for name in self.unsaid:
            block = hypers.layout.blocks[name]
            neutral = {"error_scale": 1.0, "cross": 0.0}.get(block.kind)
            for label, value in zip(block.labels, hypers[name], strict=True):
                if value != neutral:
                    words = self.names.setting(label)
                    yield f"{label if words == label else f'the {words}'} was {value:.8g}"


def _joined(clauses: list[str]) -> str:
    more = [f"and {len(clauses) - _MOST:,} more"] if clauses[_MOST:] else []
    return "; ".join([*clauses[:_MOST], *more])


def priors(model: Model) -> list[str]:
    said, at = _Priors(model), 0
    clauses: list[str] = []
    for prior in model.priors.priors:
        clauses += said.clauses(prior, model.quantities.labels[at : (at := at + prior.size)])
    sentences = [f"The priors were: {_joined(clauses)}."] if clauses else []
    defaults = Hyperparameters(model.hypers.layout).values
    scaled = [label.partition("[")[0].endswith("_var") for label in model.hypers.layout.labels]
    if clauses and model.predictor and np.any((model.hypers.values == defaults)[scaled]):
        sentences.append("Where we stated none, eivjax scaled its default prior to the data.")
    if rest := list(said.rest()):
        sentences.append(f"Of the {'other ' if clauses else ''}settings, {_joined(rest)}.")
    return sentences
