"""Which options a release accepts together, and the likelihood of each such model."""

import eivjax as ej
from tests.support import options

POINTS = 2


def likelihood_of(chosen):
    """At the fixed points: the whole table's log likelihood, and at the first each row's."""
    model = options.model_of(options.arguments_for(chosen))
    points = [options.fixed_point(model, number) for number in range(POINTS)]
    whole, rows = options.log_likelihoods_at(model, points)
    return {"whole": whole.round(9).tolist(), "rows": rows[0].round(9).tolist()}


def describe():
    accepted = {}
    for chosen in [("plain",), *((option,) for option in options.OPTIONS), *options.PAIRS]:
        try:
            accepted[options.name_of(chosen)] = likelihood_of(chosen)
        except ej.InputError:
            continue
        except TypeError:
            # A release may refuse a pair by lacking the argument.
            assert "curve" in chosen
    return accepted
