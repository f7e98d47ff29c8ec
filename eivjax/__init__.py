"""Bayesian regression on data with error bars, with prior sensitivities.

Names load on first use, so that ``eivjax --help`` and a refusal of bad input do not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eivjax.errors import InputError, ResultWarning, SamplingError, TooShortError

if TYPE_CHECKING:
    from eivjax import datasets, diagnostics, plot, random
    from eivjax.batch.arrays import EIVStack
    from eivjax.batch.result import Batch
    from eivjax.batch.sample import sample_batch
    from eivjax.gibbs.burn_in import BurnIn, tune_burn_in
    from eivjax.gibbs.chain import run_chain
    from eivjax.io.read import read_table
    from eivjax.line.fit import LineFit, fit_line
    from eivjax.line.simulation import LineCheck
    from eivjax.models.changepoint.model import ChangepointRegression
    from eivjax.models.custom.model import GibbsModel
    from eivjax.models.eiv.model import EIVRegression
    from eivjax.models.joint.model import JointRegression
    from eivjax.models.linear.model import LinearRegression, StudentTRegression
    from eivjax.models.rvm.model import RVM, SPRVM
    from eivjax.prediction.calibrate import calibrate
    from eivjax.prediction.changepoints import Changepoints, changepoints
    from eivjax.prediction.predict import predict
    from eivjax.prediction.predicted import Prediction
    from eivjax.prediction.true_points import true_points
    from eivjax.protocol.tuning import Tuning
    from eivjax.reporting.report import report
    from eivjax.sampling.fit import Fit
    from eivjax.sampling.sample import sample
    from eivjax.saving.read import load
    from eivjax.saving.write import save
    from eivjax.sensitivities.breaking import BreakingPoint, breaking_point
    from eivjax.sensitivities.estimate import sensitivity
    from eivjax.sensitivities.result import Sensitivity
    from eivjax.sensitivities.reweight import WhatIf, what_if
    from eivjax.sensitivities.rows import Influence, influence
    from eivjax.sensitivities.start import StartSensitivity, start_sensitivity

__version__ = "0.1.0"

__all__ = [
    "RVM",
    "SPRVM",
    "Batch",
    "BreakingPoint",
    "BurnIn",
    "ChangepointRegression",
    "Changepoints",
    "EIVRegression",
    "EIVStack",
    "Fit",
    "GibbsModel",
    "Influence",
    "InputError",
    "JointRegression",
    "LineCheck",
    "LineFit",
    "LinearRegression",
    "Prediction",
    "ResultWarning",
    "SamplingError",
    "Sensitivity",
    "StartSensitivity",
    "StudentTRegression",
    "TooShortError",
    "Tuning",
    "WhatIf",
    "breaking_point",
    "calibrate",
    "changepoints",
    "datasets",
    "diagnostics",
    "fit_line",
    "influence",
    "load",
    "plot",
    "predict",
    "random",
    "read_table",
    "report",
    "run_chain",
    "sample",
    "sample_batch",
    "save",
    "sensitivity",
    "start_sensitivity",
    "true_points",
    "tune_burn_in",
    "what_if",
]

_HOMES = {
    "io.read": ["read_table"],
    "reporting.report": ["report"],
    "saving.read": ["load"],
    "saving.write": ["save"],
    "batch.arrays": ["EIVStack"],
    "batch.result": ["Batch"],
    "batch.sample": ["sample_batch"],
    "models.rvm.model": ["RVM", "SPRVM"],
    "protocol.tuning": ["Tuning"],
    "line.fit": ["LineFit", "fit_line"],
    "line.simulation": ["LineCheck"],
    "models.changepoint.model": ["ChangepointRegression"],
    "prediction.calibrate": ["calibrate"],
    "prediction.changepoints": ["Changepoints", "changepoints"],
    "prediction.predict": ["predict"],
    "prediction.true_points": ["true_points"],
    "prediction.predicted": ["Prediction"],
    "models.custom.model": ["GibbsModel"],
    "models.eiv.model": ["EIVRegression"],
    "models.joint.model": ["JointRegression"],
    "models.linear.model": ["LinearRegression", "StudentTRegression"],
    "gibbs.burn_in": ["BurnIn", "tune_burn_in"],
    "gibbs.chain": ["run_chain"],
    "sampling.fit": ["Fit"],
    "sampling.sample": ["sample"],
    "sensitivities.breaking": ["BreakingPoint", "breaking_point"],
    "sensitivities.estimate": ["sensitivity"],
    "sensitivities.result": ["Sensitivity"],
    "sensitivities.reweight": ["WhatIf", "what_if"],
    "sensitivities.rows": ["Influence", "influence"],
    "sensitivities.start": ["StartSensitivity", "start_sensitivity"],
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'eivjax' has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"eivjax.{home}"), name)
    return import_module(f"eivjax.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
