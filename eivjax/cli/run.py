"""What every sampling command does once it has a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple
from warnings import catch_warnings

import eivjax
from eivjax.cli import text
from eivjax.cli.json_output import as_json
from eivjax.cli.options import Sampling
from eivjax.cli.outputs import Outputs, writing_outputs
from eivjax.cli.results import read_results
from eivjax.errors import InputError, ResultWarning, TooShortError
from eivjax.formatting import summary_rows
from eivjax.protocol import findings

if TYPE_CHECKING:
    from eivjax import Fit
    from eivjax.io.table import Table
    from eivjax.protocol.model import Model
    from eivjax.sensitivities.target import Of

NOT_CONVERGED = 3


def _hyperparameters(model: Model, options: Sampling) -> list[str]:
    for name in options.wrt or ():
        model.hypers.layout.find(name, "hyperparameter")
    return options.wrt or model.hypers.usual


class Extra(NamedTuple):
    """What a command adds to the usual output."""

    lines: list[str]
    json: dict[str, object]


Adder = Callable[["Fit"], Extra]


def run(
    model: Model,
    options: Sampling,
    table: Table,
    add: Adder | None = None,
    of: eivjax.Prediction | None = None,
) -> int:
    from eivjax.runs.starts import read_start

    options.check(len(model.quantities.labels))
    model.findings = (*map(findings.warning, table.warnings), *model.findings)
    read_start(model, options.starts(), options.chains)
    wrt = _hyperparameters(model, options)
    results = read_results(options.of, model)
    if options.method == "pathwise" and options.sampler == "collapsed":
        raise InputError("--method pathwise needs --sampler gibbs.")
    if options.method == "pathwise" and model.gibbs and (step := model.gibbs.discrete_step):
        raise InputError(f"--method pathwise would be wrong through {step}. Use the score.")
    # The fit's own warnings say the same, and are printed once.
    with catch_warnings(action="ignore", category=ResultWarning), writing_outputs() as outputs:
        return _sample_and_print(model, options, wrt, add, results or of, outputs)


def _sample_and_print(
    model: Model,
    options: Sampling,
    wrt: list[str],
    add: Adder | None,
    of: Of,
    outputs: Outputs,
) -> int:
    from eivjax.sampling.fit import run_of
    from eivjax.sampling.verdict.whole import Verdict
    from eivjax.sensitivities.verdict import asked_for

    told = [model.ill_posed.message] if model.ill_posed else []
    text.warn(told)
    fit = eivjax.sample(model, start=options.starts(), **options.for_sampler())
    found, warnings = None, fit.warnings
    if options.save:
        recording = catch_warnings(record=True, action="always", category=ResultWarning)
        with recording as raised, outputs.attempt():
            eivjax.save(fit, options.save)
        warnings += [str(w.message) for w in raised if w.category is ResultWarning]
    extra = Extra([], {})
    try:
        extra = add(fit) if add else extra
    except TooShortError as error:
        warnings.append(f"Part of the output is left out: {error}")
    asked = asked_for(fit.model, of)
    if asked and not options.of:
        asked = asked._replace(leads=False)
    if options.method != "none" and not fit.interrupted:
        try:
            found = eivjax.sensitivity(fit, options.method, wrt=wrt, of=of)
            warnings += found.warnings
        except TooShortError as error:
            warnings.append(f"There are no sensitivities: {error}")
        except KeyboardInterrupt:
            warnings.append("There are no sensitivities, because their run was interrupted.")
    # The verdict is about every hyperparameter, as in the report.
    whole = None if options.wrt else found
    verdict = Verdict(run_of(fit), asked, whole.ranking() if whole else None)
    sentences = verdict.sentences()
    if verdict.is_named:
        lines = ["", *text.aligned(summary_rows(verdict.summary))]
        extra = Extra(extra.lines + lines, extra.json | {"results": verdict.summary})
    if options.json:
        checks = {
            c.name: {"passed": c.passed, "p_value": c.p_value, "message": c.message}
            for c in run_of(fit).checks
        }
        result = as_json(
            fit, found, warnings, {"verdict": sentences, "checks": checks} | extra.json
        )
    else:
        result = text.describe(fit, found, sentences, extra.lines)
    with outputs.attempt():
        text.show(result)
    text.warn([warning for warning in warnings if warning not in told])
    if options.report:
        with outputs.attempt():
            if options.of:
                write_page(fit, options, whole, of)
            else:
                write_page(fit, options, None if of else whole)
    return 0 if fit.converged else NOT_CONVERGED


def write_page(
    result: Fit | eivjax.Batch,
    options: Sampling,
    found: eivjax.Sensitivity | None = None,
    of: Of = None,
) -> None:
    from eivjax.reporting.report import write_report

    assert options.report is not None
    path = write_report(
        result, options.report, found=found, figures=options.figures, of=of
    ).resolve()
    (text.tell if options.json else text.show)(f"Report: {path}")
