"""``sample``: from a model to a fit."""

import warnings

from eivjax.errors import InputError, ResultWarning, check_choice, check_count
from eivjax.numerics.entry_points import entry_point
from eivjax.protocol.model import Model
from eivjax.runs.context import progress_bar
from eivjax.runs.limits import check_run
from eivjax.runs.starts import Start, check_model, read_start
from eivjax.sampling.choice import Request
from eivjax.sampling.fit import Fit


@entry_point
def sample(
    model: Model,
    *,
    seed: int = 0,
    chains: int = 4,
    draws: int | None = None,
    burn_in: int | None = None,
    start: Start = None,
    sampler: str = "auto",
    precision: float | None = None,
    max_draws: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Draw from a model's posterior. Ctrl-C keeps the draws so far.

    Args:
        model: Any of the models.
        seed: The same seed gives the same draws, on one machine and version.
        chains: How many chains to run.
        draws: Kept draws per chain. Left out, sampling goes on until `precision` is met.
        burn_in: Sweeps to discard from each chain. Left out, it is tuned.
        start: Starting values by name, or a list with a dictionary for each chain. Whatever is
            left out is dispersed.
        sampler: "gibbs" is the papers' scan, and "collapsed" integrates out the latent
            variables. "auto" takes the quickest that suits the model, and on a small table
            compiles nothing.
        precision: The largest Monte Carlo error of a mean, in posterior standard deviations.
            The default, 0.02, asks for 2,500 effective draws.
        max_draws: The cap on draws per chain: by default 250,000, or fewer for NUTS or a large
            model.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        The fit. A run that does not converge is returned too, so look at its `warnings`.

    Raises:
        InputError: If a setting cannot be used, or the run would take too much memory.
        SamplingError: If a draw is not finite.

    Examples:
        >>> import eivjax as ej
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> fit = ej.sample(model, seed=1)
        >>> fit.converged, round(float(fit.draws["slope"].mean()), 1)
        (True, 1.1)
    """
    check_model(model)
    check_choice("sampler", sampler, ("auto", "gibbs", "collapsed"))
    seed, chains = check_count("seed", seed, 0), check_count("chains", chains, 1)
    check_run(
        len(model.quantities.labels),
        chains=chains,
        draws=draws,
        burn_in=burn_in,
        precision=precision,
        max_draws=max_draws,
    )
    precision = model.precision if precision is None else float(precision)
    if burn_in is not None:
        burn_in = int(burn_in)
    given = read_start(model, start, chains)
    if sampler == "collapsed" and model.space is None:
        raise InputError(
            f"this {type(model).__name__} runs only its own sweep. Use sampler='gibbs'."
        )
    if model.ill_posed:
        warnings.warn(model.ill_posed.message, ResultWarning, stacklevel=3)
    with progress_bar(progress) as report:
        request = Request(model, seed, given, draws, burn_in, precision, max_draws, report)
        return Fit(getattr(request, sampler)())
