"""Say so when a default prior, which the user never chose, moves a coefficient by much."""

import numpy as np

from eivjax.diagnostics.series import ratio, thinned
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding, Source, warning
from eivjax.protocol.model import Model

_DRAWS, _LEAST_DRAWS = 4000, 200
_STEP = 1e-4
_MUCH = 0.2  # A shift of the mean, or a change of the sd, in posterior standard deviations.


def review_defaults(model: Model, draws: Floats) -> list[Finding]:
    """By the score, which for a hyperparameter of the priors needs no pass over the rows."""
    hypers, layout = model.hypers, model.quantities
    at = [i for name in model.coefficients if name in layout.blocks for i in layout.find(name, "")]
    flat = thinned(draws, _DRAWS).reshape(-1, draws.shape[2])
    if not at or len(flat) < _LEAST_DRAWS:
        return []
    params = model.priors.restore(np.ascontiguousarray(flat.T), model.data)
    z = ratio(flat[:, at] - flat[:, at].mean(axis=0), flat[:, at].std(axis=0))
    before, effects = model.priors.log_density(params, model.hyper, model.data), []
    for name, block in hypers.layout.blocks.items():
        if block.kind not in ("variance", "positive") or (hypers[name] != block.default).any():
            continue
        # A variance quadruples when its standard deviation doubles.
        step = _STEP * np.log(4 if block.kind == "variance" else 2)
        wider = {**model.hyper, name: model.hyper[name] * (1 + step)}
        score = (model.priors.log_density(params, wider, model.data) - before) / _STEP
        terms = (score - score.mean())[:, None, None] * np.stack([z, (z * z - 1) / 2], axis=1)
        # Only what stands clear of its own noise counts.
        clear = np.nan_to_num(np.abs(terms.mean(axis=0)) - 2 * terms.std(axis=0) / len(flat) ** 0.5)
        kind, place = map(int, np.unravel_index(np.argmax(clear), clear.shape))
        effects.append((clear[kind, place], name, at[place], kind, terms.mean(axis=0)[kind, place]))
    if not effects or max(effects)[0] < _MUCH:
        return []
    _, name, place, kind, size = max(effects)
    effect = f"changes its sd by {size:+.0%}" if kind else f"moves it by {size:+.2f} sd"
    return [
        warning(
            f"The data leave {layout.labels[place]!r} partly to a default prior: making that of "
            f"{name} twice as wide {effect}. State a prior that you believe, or add data.",
            Source.PRIOR,
            about=(layout.labels[place],),
        )
    ]
