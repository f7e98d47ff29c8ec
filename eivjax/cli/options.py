"""The flags that every sampling command takes."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from eivjax.errors import InputError, check_count
from eivjax.runs.limits import check_run

Switch = Annotated[bool, Parameter(negative=(), show_default=False)]
Names = list[str] | None


@Parameter(name="*", group="Sampling and output")
@dataclass(frozen=True, kw_only=True)
class Sampling:
    prior: Names = None
    """NAME=VALUE, repeated. A value is a number, a list (1,2) or a matrix ([[1,0],[0,1]])."""
    start: Names = None
    """A starting value, as NAME=VALUE, repeated. Those left out are dispersed."""
    seed: int = 0
    """The same seed gives the same draws."""
    chains: int = 4
    """The number of chains."""
    draws: int | None = None
    """Kept draws per chain. By default, as many as the precision needs."""
    burn_in: int | None = None
    """Sweeps to discard from each chain. By default it is tuned."""
    precision: float | None = None
    """The largest Monte Carlo error, in posterior standard deviations: 0.02 by default."""
    max_draws: int | None = None
    """The cap on draws per chain, when --draws is left out."""
    sampler: Literal["auto", "gibbs", "collapsed"] = "auto"
    """The papers' scan, or a sampler with the latent values integrated out, or the quicker."""
    method: Literal["auto", "pathwise", "score", "none"] = "auto"
    """How to estimate the sensitivities."""
    of: Names = None
    """The result to judge, repeated: a label, y(3.5) for the fit at that x, or NAME=FORMULA of the
    parameters. By default, the coefficients."""
    wrt: Names = None
    """A hyperparameter to differentiate by, repeated. By default all but unstated covariances."""
    report: Path | None = None
    """Write an HTML report to this file."""
    figures: Path | None = None
    """With --report, a folder for its figures as PDF and PNG, and for its LaTeX."""
    save: Path | None = None
    """Write the fit to this netCDF file."""
    json: Switch = False
    """Print the results as JSON."""

    def check(self, quantities: int = 1) -> None:
        """Refuse bad settings now, before JAX is loaded. A draw has ``quantities`` numbers."""
        check_count("--seed", self.seed, 0)
        if self.figures and not self.report:
            raise InputError("--figures writes those of the report. Add --report FILE.")
        check_run(
            quantities,
            chains=self.chains,
            draws=self.draws,
            burn_in=self.burn_in,
            precision=self.precision,
            max_draws=self.max_draws,
            flags=True,
        )

    def for_sampler(self) -> dict[str, Any]:
        names = "seed", "chains", "draws", "burn_in", "precision", "max_draws"
        sampler = "gibbs" if self.method == "pathwise" else self.sampler
        return {name: getattr(self, name) for name in names} | {"sampler": sampler}

    def priors(self) -> dict[str, object]:
        return _assignments(self.prior, "--prior", "slope_mean=4", _value)

    def starts(self) -> dict[str, object]:
        return _assignments(self.start, "--start", "slope=4", _value)


def read_bound_flags(entries: Names) -> dict[str, Any]:
    """An end that is left empty is open. The model checks the values."""
    bounds = _assignments(entries, "--bound", "slope=0,", str)
    return {name: [end.strip() or None for end in str(v).split(",")] for name, v in bounds.items()}


def read_guess_flags(entries: Names) -> dict[str, Any]:
    return _assignments(entries, "--guess", "tau=3", _value)


def _assignments(
    entries: Names, flag: str, example: str, read: Callable[[str], object]
) -> dict[str, object]:
    values: dict[str, object] = {}
    for entry in entries or ():
        name, _, value = (part.strip() for part in entry.rpartition("="))
        if not name or not value:
            raise InputError(f"{flag} takes NAME=VALUE, such as {example}, not {entry!r}.")
        if name in values:
            raise InputError(f"{flag} gives {name!r} twice. Give it once.")
        values[name] = read(value)
    return values


def _value(text: str) -> object:
    """A number, a list or a matrix. Anything else stays text, for the model to accept or refuse."""
    try:
        if text.startswith("["):
            return json.loads(text)
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        return text


def refuse_repeats(**flags: Names) -> None:
    """One column cannot play two parts in an equation."""
    seen: dict[str, str] = {}
    for flag, names in flags.items():
        for name in names or ():
            if first := seen.get(name):
                places = f"--{flag} twice" if first == flag else f"both --{first} and --{flag}"
                raise InputError(f"column {name!r} is given to {places}. Give it once.")
            seen[name] = flag
