"""The record behind a fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from eivjax.checks.one_fit import as_findings, checks_of
from eivjax.gibbs.tuned import BurnIn
from eivjax.numerics.arrays import Floats
from eivjax.origin import current_origin
from eivjax.protocol.findings import Check, Finding, Severity, fault
from eivjax.runs import stopping
from eivjax.runs.context import Report
from eivjax.runs.limits import most_sweeps
from eivjax.runs.summary import describe, judge
from eivjax.runs.tape import Tape
from eivjax.sampling.default_priors import review_defaults


@dataclass(frozen=True)
class Run:
    """The stretch of a tape that a fit keeps, and what is known about it, in scaled units."""

    tape: Tape
    seed: int
    burn_in: int
    length: int = 0
    tuning: BurnIn | None = None
    automatic: bool = False
    """Whether the sampler was chosen for the user."""
    shortfall: str | None = None
    interrupted: bool = False
    known: dict[str, Floats] | None = field(default=None, repr=False)
    origin: dict[str, Any] = field(default_factory=current_origin)

    @cached_property
    def draws(self) -> Floats:
        return self.tape.draws(self.burn_in, self.burn_in + self.length)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        return self.known or describe(self.tape.model.summarised(self.draws))

    @cached_property
    def findings(self) -> list[Finding]:
        model, of_review = self.tape.model, self.tape.model.review(self.draws)
        unfinished = list(self.tuning.warnings) if self.tuning else []
        if self.shortfall:
            unfinished.append(self.shortfall)
        return [
            *(found for found in of_review if found.severity == Severity.FAULT),
            *map(fault, unfinished),
            *self.tape.findings(self.burn_in, self.burn_in + self.length),
            *judge(self.columns, model, self.length),
            *(found for found in of_review if found.severity != Severity.FAULT),
            *review_defaults(model, self.draws),
        ]

    @cached_property
    def checks(self) -> list[Check]:
        return checks_of(self.tape.model, self.draws)

    @property
    def all_findings(self) -> list[Finding]:
        """Those about the sampler, the fit to the data, and the model."""
        return [*self.findings, *as_findings(self.checks), *self.tape.model.findings]

    def lengthened(
        self, draws: int | None, precision: float, cap: int | None, report: Report
    ) -> "Run":
        """This run with ``draws`` more in each chain, or with as many as ``precision`` needs."""
        interrupted = False
        try:
            if draws is None:
                cap = cap or self.length + stopping.default_cap(self.tape)
                quantities = len(self.tape.model.quantities.labels)
                room = most_sweeps(self.tape.chains, quantities, self.burn_in)
                cap = min(cap, max(room, self.length))
                stop = stopping.run_until_precise(
                    self.tape, self.burn_in, self.length, precision, cap, report
                )
            else:
                stop = stopping.Stop(self.length + draws)
                self.tape.grow(self.burn_in + stop.draws, report)
        except KeyboardInterrupt:
            kept = len(self.tape) - self.burn_in
            if kept < 1:
                raise
            interrupted = True
            note = f"Sampling was interrupted after {kept:,} draws per chain, which are kept."
            stop = stopping.Stop(kept, None, note)
        return replace(
            self,
            length=stop.draws,
            known=stop.columns,
            shortfall=stop.shortfall,
            interrupted=interrupted,
        )
