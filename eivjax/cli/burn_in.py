"""``eivjax burn-in``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import eivjax
from eivjax.cli import text
from eivjax.cli.fit import line_builder
from eivjax.cli.json_output import dumps
from eivjax.cli.measuring import Job, Measuring
from eivjax.cli.options import Names, Sampling, Switch
from eivjax.cli.reading import ReadingErrors, Source
from eivjax.cli.run import NOT_CONVERGED
from eivjax.cli.saved import open_fit
from eivjax.errors import InputError
from eivjax.protocol.findings import messages

if TYPE_CHECKING:
    from eivjax import BurnIn

_SHOWN_SWEEPS = 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000


def burn_in(
    table: Source,
    /,
    *,
    x: Names = None,
    y: Names = None,
    measuring: Measuring | None = None,
    intercept: bool = True,
    prior: Names = None,
    start: Names = None,
    seed: int = 0,
    chains: int = 4,
    tolerance: float | None = None,
    max_sweeps: int | None = None,
    reading: ReadingErrors | None = None,
    json: Switch = False,
) -> int:
    """Find how many sweeps the Gibbs sampler needs to forget its starting values.

    Args:
        table: A table, with the flags of `eivjax fit`. Or a file that --save wrote, of any model.
        x: A noisy predictor's column. Repeat it for several.
        y: A response's column. Repeat it for several.
        intercept: Whether the line has an intercept.
        prior: A hyperparameter, as NAME=VALUE, repeated.
        start: A starting value, as NAME=VALUE, repeated. Dispersed starts are tried beside it.
        seed: The same seed gives the same answer.
        chains: The number of chains.
        tolerance: The dependence on the start that may remain, in posterior standard deviations.
        max_sweeps: The cap on the trial run, which must be three times the burn-in.
        json: Print the results as JSON.
    """
    options = Sampling(prior=prior, start=start, seed=seed, chains=chains, sampler="gibbs")
    options.check()
    if x and y:
        job = Job.of(table, x, y, measuring, reading, options, None)
        data, model = job.read(line_builder(intercept))
        warnings = list(data.warnings)
    elif x or y or measuring or reading or table.suffix != ".nc":
        raise InputError("a table needs --x and --y. Or give a saved fit, FIT.nc, with neither.")
    else:
        model, warnings = open_fit(table).model.with_prior(options.priors()), []
    limits: dict[str, Any] = {} if tolerance is None else {"tolerance": tolerance}
    found = eivjax.tune_burn_in(
        model, seed=seed, chains=chains, start=options.starts(), max_sweeps=max_sweeps, **limits
    )
    warnings += [*messages(model.findings), *found.warnings]
    names = "burn_in", "converged", "tolerance", "method", "distance", "derivative"
    result = {"rows": model.rows, "seed": seed} | {name: getattr(found, name) for name in names}
    text.show(dumps(result | {"warnings": warnings}) if json else _describe(found))
    text.warn(warnings)
    return 0 if found.converged else NOT_CONVERGED


def _describe(found: BurnIn) -> str:
    if found.burn_in is None:
        title = "The chains did not forget their starts, so no burn-in is known to be enough."
    elif found.method == "coupling":
        title = (
            f"A burn-in of {found.burn_in:,} sweeps is enough. After it, no draw depends on the "
            f"start by more than {found.tolerance:g} posterior standard deviations."
        )
    else:
        title = f"After a burn-in of {found.burn_in:,} sweeps, chains from different starts agree."
    last = found.burn_in or len(found.distance)
    rows = [["sweep", "gap between chains", "derivative in the start"]]
    for sweep in sorted({n for n in (*_SHOWN_SWEEPS, last) if 0 < n <= last}):
        series = found.distance, found.derivative
        rows.append(
            [str(sweep), *(f"{s[sweep - 1]:.1e}" if sweep <= len(s) else "-" for s in series)]
        )
    return "\n".join([title, "", *text.aligned(rows)])
