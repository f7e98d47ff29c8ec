"""``verdict``: the plain sentences on a result that the user names."""

from eivjax.numerics.entry_points import entry_point
from eivjax.protocol.model import Model
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.verdict.whole import Asked, Verdict
from eivjax.sensitivities.target import Of, target_of


def asked_for(model: Model, of: Of) -> Asked | None:
    """The result that ``of`` names. A prediction's interval is that of ``predict``."""
    return None if of is None else Asked(target_of(model, of, noisy=True))


@entry_point
def verdict(fit: Fit, of: Of = None) -> list[str]:
    """Say how far one result of a fit can be trusted.

    Args:
        fit: What `sample` gave.
        of: The result: a label, a `Prediction`, `{"name": function of the parameters}`, or a list
            of those. By default, the coefficients, as in `fit.verdict`.

    Returns:
        Plain sentences: whether the chains converged, the estimate, whether the model fits, and
        whether one row, the prior or the error bars decide the estimate or its interval.

    Raises:
        InputError: If a name is unknown.
        SamplingError: If a function is not finite at some draws.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.verdict(fit, of="scatter")[1].startswith("The estimate of scatter is")
        True
    """
    return Verdict(run_of(fit), asked_for(fit.model, of)).sentences()
