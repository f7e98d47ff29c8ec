"""Whether the table contradicts the bounds on its coefficients.

The other checks would not see it: they judge the residuals about their own best line.
"""

import numpy as np
from scipy.special import stdtr

from eivjax.checks.outcome import LEVEL
from eivjax.checks.refit import quick_fit
from eivjax.formatting import estimate
from eivjax.protocol.findings import Check
from eivjax.protocol.model import Model

NAME = "bounds"


def check_bounds(model: Model) -> Check:
    if (free := quick_fit(lambda: model.rebuilt(bounds=None))) is None:
        return Check(NAME, True, np.nan, "Not checked: no quick fit could be made without them.")
    found = []
    for label, (low, high) in model.bounds.items():
        value, sd = free.in_units(label)
        found.append((max(low - value, value - high, 0) / sd, label, estimate(value, sd)))
    distance, label, unbounded = max(found)
    freedom = max(model.rows - model.priors.priors[0].size, 1)
    p_value = min(2 * len(found) * float(stdtr(freedom, -distance)), 1)
    if p_value >= LEVEL:
        return Check(NAME, True, p_value, "The table agrees with the bounds.")
    message = (
        f"The table contradicts the bounds on {label!r}: without any bounds it is about "
        f"{unbounded}, which is {distance:.1f} standard deviations outside them. Every estimate "
        "bends to meet them. Check the bounds (--bound), or leave them out."
    )
    return Check(NAME, False, p_value, message)
