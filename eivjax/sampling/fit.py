"""The result of sampling."""

import textwrap
from functools import cached_property
from html import escape

import numpy as np
import pandas as pd

from eivjax.errors import InputError, check_count
from eivjax.formatting import printable, summary_rows
from eivjax.gibbs.tuned import BurnIn
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_points
from eivjax.protocol.findings import Severity, has_fault, messages
from eivjax.protocol.model import Model
from eivjax.runs.context import progress_bar
from eivjax.runs.limits import check_run, check_size
from eivjax.runs.summary import in_units
from eivjax.sampling.latent import draw_latent
from eivjax.sampling.run import Run
from eivjax.sampling.verdict.whole import Verdict


@entry_points
class Fit:
    """Posterior draws, with their summaries and diagnostics. `sample` makes one.

    Printing it shows the summary, the verdict and any warnings.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> fit.summary().index.tolist()
        ['intercept', 'slope', 'scatter', 'true_x_mean', 'true_x_sd']
        >>> fit.draws["slope"].shape == fit.shape
        True
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def model(self) -> Model:
        """The model that was sampled, with its table and its prior."""
        return self._run.tape.model

    @property
    def sampler(self) -> str:
        """The sampler that ran: "gibbs" or "collapsed"."""
        return self._run.tape.sampler

    @property
    def algorithm(self) -> str:
        """How it moved: "gibbs", or for the collapsed sampler "independence" or "nuts"."""
        return self._run.tape.algorithm

    @property
    def seed(self) -> int:
        """The seed of the run."""
        return self._run.seed

    @property
    def burn_in(self) -> int:
        """The sweeps discarded from each chain."""
        return self._run.burn_in

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of kept draws in each."""
        return self._run.tape.chains, self._run.length

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the run short. ``extend`` takes it up again."""
        return self._run.interrupted

    @cached_property
    def tuning(self) -> BurnIn | None:
        """How the Gibbs sampler's burn-in was chosen, if it was tuned.

        Where "auto" took the collapsed sampler, this runs the tuner when it is first read.
        """
        run = self._run
        if run.tuning or not run.automatic or self.sampler == "gibbs" or self.model.gibbs is None:
            return run.tuning
        from eivjax.gibbs.burn_in import tune_burn_in

        return tune_burn_in(self.model, seed=self.seed, chains=self.shape[0])

    @cached_property
    def draws(self) -> dict[str, Floats]:
        """Each parameter's draws in the user's units, ``(chain, draw, ...)``."""
        layout = self.model.quantities
        return layout.split(layout.offset + layout.unit * self._run.draws)

    @property
    def converged(self) -> bool:
        """False if the summaries should not be used. ``warnings`` then says why."""
        return not has_fault(self._run.findings)

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt the fit, the gravest first. Failed checks are among them."""
        return messages(self._run.all_findings)

    @property
    def notes(self) -> list[str]:
        """Facts that call for no action, such as what is proven about the sampler."""
        return messages([*self._run.findings, *self.model.findings], Severity.NOTE)

    @cached_property
    def verdict(self) -> list[str]:
        """In plain sentences: whether the chains converged, whether the model fits, and whether one
        row, the prior or the error bars decide a coefficient or its interval. It compiles nothing.
        `ej.verdict` judges any other result.
        """
        return Verdict(self._run).sentences()

    def summary(self) -> pd.DataFrame:
        """The estimates, with the figures that say whether to believe them.

        Returns:
            One row for each label: `mean`, `sd`, `q2.5`, `q50`, `q97.5`, the Monte Carlo error of
            the mean `mcse`, the bulk effective size `ess`, and `r_hat`. A figure that the run
            cannot support is NaN.
        """
        layout = self.model.reported
        return pd.DataFrame(in_units(self._run.columns, layout), index=layout.labels)

    def latent(self, draws: int = 100) -> dict[str, Floats]:
        """Draw each row's latent values, which the fit itself does not keep.

        Args:
            draws: How many for each chain. Each is drawn given one of the fit's draws: the last of
                each of that many equal stretches of the chain.

        Returns:
            Arrays `(chain, draw, row, ...)` by name: `true_x` and `true_y`, a Student-t model's
            `weight`, or the `weight` and `intercept` of an SPRVM.

        Raises:
            InputError: If the fit has fewer draws, or the model has no latent values.
        """
        run, count = self._run, check_count("draws", draws, 1)
        if count > run.length:
            raise InputError(f"the fit has only {run.length} draws per chain. Ask for fewer.")
        columns = sum(block.size for block in self.model.latents.values())
        check_size({"draws": count}, run.tape.chains * count * self.model.rows * columns)
        at = np.arange(1, count + 1) * run.length // count - 1
        return draw_latent(self.model, run.draws[:, at], run.seed)

    def extend(
        self,
        draws: int | None = None,
        *,
        precision: float | None = None,
        max_draws: int | None = None,
        progress: bool | None = None,
    ) -> "Fit":
        """Sample further, without repeating any work.

        Args:
            draws: How many to add to each chain. Left out, sampling goes on until `precision` is
                met.
            precision: As for `sample`.
            max_draws: As for `sample`.
            progress: Whether to show a bar on standard error. By default, only on a terminal.

        Returns:
            A longer fit that begins with this one's draws, as one long run would have.

        Raises:
            InputError: If a setting cannot be used.
        """
        check_run(
            len(self.model.quantities.labels),
            chains=self.shape[0],
            draws=draws,
            burn_in=None,
            precision=precision,
            max_draws=max_draws,
            made=self.burn_in + self.shape[1],
        )
        precision = self.model.precision if precision is None else float(precision)
        if max_draws is not None and max_draws < self._run.length:
            raise InputError(f"max_draws is below the {self._run.length} draws already made.")
        with progress_bar(progress) as report:
            return Fit(self._run.lengthened(draws, precision, max_draws, report))

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        (chains, draws), (header, *rows) = self.shape, summary_rows(self.summary())
        title = f"Fit: {chains} chains of {draws:,} draws ({self.sampler})"
        table = pd.DataFrame(rows, columns=header).set_index("").rename_axis(None)
        remarks = [*self.verdict, *self.notes, *(f"warning: {w}" for w in self.warnings)]
        return title if self.converged else f"{title}. NOT CONVERGED", table, remarks

    def __repr__(self) -> str:
        title, table, remarks = self._display()
        lines = (
            textwrap.fill(printable(remark), 100, subsequent_indent="  ") for remark in remarks
        )
        return "\n".join([title, table.to_string(max_rows=60), "", *lines])

    def _repr_html_(self) -> str:
        title, table, remarks = self._display()
        lines = (f"<p>{escape(remark)}</p>" for remark in remarks)
        body = f"<p><b>{title}</b></p>{table.to_html(max_rows=60)}{''.join(lines)}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def run_of(fit: Fit) -> Run:
    """A fit's inner record, for the package's own use."""
    if not isinstance(fit, Fit):
        raise InputError(f"expected a fit, as sample(model) returns, not {type(fit).__name__}.")
    return fit._run
