"""What every sampling command does once it has a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import eivjax
from eivjax.cli import text
from eivjax.cli.json_output import as_json
from eivjax.cli.options import Sampling
from eivjax.errors import InputError, TooShortError

if TYPE_CHECKING:
    from eivjax.protocol.model import Model

NOT_CONVERGED = 3


def _hyperparameters(model: Model, options: Sampling) -> list[str]:
    for name in options.wrt or ():
        model.hypers.layout.find(name, "hyperparameter")
    # The covariances between coefficients are many, and zero unless the user has stated them.
    blocks = model.hypers.layout.blocks
    return options.wrt or [
        n for n, b in blocks.items() if b.kind != "cross" or model.hypers[n].any()
    ]


def run(model: Model, options: Sampling) -> int:
    options.check()
    wrt = _hyperparameters(model, options)
    if options.method == "pathwise" and options.sampler == "collapsed":
        raise InputError("--method pathwise needs --sampler gibbs.")
    from eivjax.cli.cache import DiskCache, private_folder
    from eivjax.numerics.compiler import stored_in

    folder = private_folder()
    with stored_in(DiskCache(folder) if folder else None):
        return _sample_and_print(model, options, wrt)


def _sample_and_print(model: Model, options: Sampling, wrt: list[str]) -> int:
    fit = eivjax.sample(
        model,
        seed=options.seed,
        chains=options.chains,
        draws=options.draws,
        burn_in=options.burn_in,
        sampler="gibbs" if options.method == "pathwise" else options.sampler,
        precision=options.precision,
        max_draws=options.max_draws,
    )
    found, warnings = None, fit.warnings
    if options.method != "none" and not fit.interrupted:
        try:
            found = eivjax.sensitivity(fit, options.method, wrt=wrt)
            warnings += found.warnings
        except TooShortError as error:
            warnings.append(f"There are no sensitivities: {error}")
        except KeyboardInterrupt:
            warnings.append("There are no sensitivities, because their run was interrupted.")
    text.show(as_json(fit, found, warnings) if options.json else text.describe(fit, found))
    for warning in warnings:
        text.tell(f"warning: {warning}")
    return 0 if fit.converged else NOT_CONVERGED
