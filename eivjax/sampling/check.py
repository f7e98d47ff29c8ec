"""``check``: whether the model fits its table."""

import pandas as pd

from eivjax.checks.examine import LEAST_DRAWS
from eivjax.errors import InputError, TooShortError
from eivjax.numerics.entry_points import entry_point
from eivjax.sampling.fit import Fit, run_of


@entry_point
def check(fit: Fit) -> pd.DataFrame:
    """Look for far rows, patterns in the residuals, and error bars that cannot be right.

    Every fit makes these checks, and those that fail are in its ``warnings`` too.

    Args:
        fit: What `sample` gave.

    Returns:
        One row for each check. It has ``passed``, the ``p_value`` (NaN if the check does not apply)
        and a ``message``. A check fails only if the misfit is also large enough to matter.

    Raises:
        InputError: For a kernel model or a ``GibbsModel``, which has no line to check.
        TooShortError: If the fit has under 100 draws.

    Examples:
        >>> import eivjax as ej
        >>> y = [1.1, 1.9, 3.2, 3.9, 5.1, 60.0, 6.8, 8.1, 9.0, 9.9]
        >>> checks = ej.check(ej.sample(ej.LinearRegression(range(10), y)))
        >>> checks.query("not passed").index.tolist()
        ['far rows']
    """
    run = run_of(fit)
    if fit.model.checkable is None:
        raise InputError(
            f"{type(fit.model).__name__} has no law of a row about a line, so there is nothing to "
            "check. Compare its predictions with rows that it has not seen."
        )
    if not run.checks:
        raise TooShortError(f"the checks need {LEAST_DRAWS} or more draws.")
    return pd.DataFrame(run.checks).set_index("name").rename_axis("check")
