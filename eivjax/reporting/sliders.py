"""The sliders' derivatives, and how far each may move before a straight line misleads."""

import math
from typing import Any

import numpy as np

from eivjax.diagnostics.series import thinned
from eivjax.diagnostics.weights import kish_size, normalise
from eivjax.errors import InputError
from eivjax.evaluator import likelihood_of
from eivjax.numerics.arrays import Floats
from eivjax.reporting.names import Names, capital
from eivjax.sampling.fit import Fit, run_of
from eivjax.scores import LogRatios
from eivjax.sensitivities.result import Sensitivity
from eivjax.sensitivities.target import Of, target_of

_MOST = 6
_PLACES = 0.25, 0.5, 1.0, 1.5, 2.0, 3.0  # In multiples of the hyperparameter's ``Step``.
_TOLERANCE = 0.1  # In posterior standard deviations.
_LEAST_SHARE = 0.1
_WORK = 1e8
_TRIALS = 4 * len(_PLACES)  # Those of the two error scales.


class _Check:
    """The line against the same draws, reweighted. Its own slope is found from those draws too."""

    def __init__(self, fit: Fit, of: Of) -> None:
        self.model, self.of = fit.model, of
        work = fit.model.work * likelihood_of(fit.model, "a slider").passes
        self.draws = thinned(run_of(fit).draws, np.clip(_WORK / work, 200, 960))
        self.log_ratio = LogRatios(self.model, self.draws, _TRIALS)
        target = target_of(self.model, of)
        values = target.values(self.draws)
        self.mean, self.sd = values.mean(axis=(0, 1)), target.spread(self.draws, values)

    def moved(self, label: str, value: float) -> Floats | None:
        try:
            other = self.model.with_prior({label: value})
        except InputError:
            return None
        with np.errstate(all="ignore"):
            weights = normalise(self.log_ratio(other)).ravel()
        if not kish_size(weights) > _LEAST_SHARE * len(weights):
            return None
        values = target_of(other, self.of).values(self.draws)
        return np.asarray(weights @ values.reshape(len(weights), -1) - self.mean)

    def reach(self, slider: dict[str, Any], sign: int) -> float:
        near = self.moved(slider["name"], value_at(slider, sign * 1e-3))
        trusted = 0.0
        for place in _PLACES:
            found = self.moved(slider["name"], value_at(slider, sign * place))
            if near is None or found is None:
                break
            if (np.abs(found - near * place / 1e-3) > _TOLERANCE * self.sd).any():
                break
            trusted = place
        return trusted


def value_at(slider: dict[str, Any], place: float) -> float:
    value, change = slider["value"], slider["step"] * place
    return float(value * math.exp(change / value) if slider["logarithmic"] else value + change)


def sliders(fit: Fit, found: Sensitivity, of: Of, outputs: list[str]) -> list[dict[str, Any]]:
    """The error-bar factors, and then the hyperparameters that move these outputs most."""
    hypers, largest = fit.model.hypers, found.shifts().loc[outputs].abs().max().dropna()
    names = sorted(
        largest.index, key=lambda name: (not name.endswith("_err_scale"), -largest[name])
    )
    check = _Check(fit, outputs if of is None else of) if fit.model.likelihood else None
    made, plain = [], Names(fit.model)
    for name in names[:_MOST]:
        at = hypers.layout.positions[name]
        step = hypers.steps[at]
        slider = {
            "name": name,
            "words": words if (words := plain.setting(name)) == name else capital(words),
            "value": hypers.values[at],
            "step": step.size,
            "logarithmic": step.logarithmic,
        }
        moves = found.jacobian.loc[outputs, name].to_numpy() * step.size
        slider["moves"] = np.nan_to_num(moves).tolist()
        # Without a density there is only a rule of thumb: one standard change, or half a deviation.
        rough = min(1.0, 0.5 / max(largest[name], 1e-9))
        slider["reach"] = [check.reach(slider, sign) if check else rough for sign in (-1, 1)]
        made.append(slider)
    return made
