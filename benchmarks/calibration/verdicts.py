"""Whether a verdict's reassurances hold up against real refits, and how often it cries wolf."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import eivjax as ej
from benchmarks.measure import header, row
from eivjax.checks.leaning import LIMITS
from eivjax.sampling.verdict.rows import DECISIVE_SHIFT
from eivjax.sampling.verdict.whole import coefficient_labels

_LENGTHS = 6, 8, 12, 20, 40
_CLEAN_LENGTHS = 8, 12, 20, 30, 50, 100, 200, 500
_ERRORS = 3.0  # A claim is false only if a refit passes its limit by this many Monte Carlo errors.
_DESIGNS = {
    "even": lambda random, rows: np.linspace(0, 1, rows),
    "normal": lambda random, rows: random.normal(size=rows),
    "skewed": lambda random, rows: random.lognormal(0, 1, rows),
    "dilutions": lambda random, rows: 2.0 ** -np.linspace(0, min(rows - 1, 7), rows),
    "one high standard": lambda random, rows: np.r_[random.random(rows - 1), random.uniform(2, 12)],
}
_KINDS = "lines", "curves", "six or more groups", "three groups"
CLAIMS = "No single row decides it", "robust to the prior", "robust to the error bars"


def awkward_model(index: int) -> ej.EIVRegression:
    """A short table in one of the designs. One in three has no scatter, and one in two exact x."""
    random = np.random.default_rng([3, index])
    rows = _LENGTHS[index // len(_DESIGNS) % len(_LENGTHS)]
    true_x = list(_DESIGNS.values())[index % len(_DESIGNS)](random, rows)
    spread = np.median(np.abs(true_x - np.median(true_x)))
    x_err = random.choice([0, 0, 0.1, 0.4]) * spread
    y_err = random.choice([0.2, 0.6]) * spread
    scatter = random.choice([0, 0.5, 1.5]) * spread
    x = random.normal(true_x, x_err)
    y = random.normal(1 + 2 * true_x, np.hypot(y_err, scatter))
    return ej.EIVRegression(x, y, x_err=x_err or None, y_err=y_err, scatter=bool(scatter))


def _changes(before: pd.DataFrame, model: ej.EIVRegression) -> tuple[float, float]:
    """The largest sure shift of a mean in sds, and the largest sure change of an sd, in a refit."""
    after = ej.sample(model, seed=1).summary().loc[before.index]
    mean_error = np.hypot(before["mcse"], after["mcse"]) / before["sd"]
    shift = (after["mean"] - before["mean"]).abs() / before["sd"] - _ERRORS * mean_error
    sd_error = np.sqrt(1 / before["ess"] + 1 / after["ess"])
    growth = (after["sd"] / before["sd"] - 1).abs() - _ERRORS * sd_error
    return shift.max(), growth.max()


def _standard_changes(model: ej.EIVRegression, of_error_bars: bool) -> Iterator[dict[str, float]]:
    hypers = model.hypers
    for name in hypers.usual:
        if name.endswith("_err_scale") != of_error_bars:
            continue
        for at in hypers.layout.find(name, ""):
            value = hypers.values[at]
            step = hypers.steps[at]
            moved = value * np.exp(step.size / value) if step.logarithmic else value + step.size
            yield {hypers.layout.labels[at]: moved}


def tested_claims(index: int) -> dict[str, bool]:
    """Whether each reassurance in one table's verdict is true."""
    model = awkward_model(index)
    fit = ej.sample(model)
    said = " ".join(fit.verdict)
    before = fit.summary().loc[coefficient_labels(model)]
    is_true = {}
    if CLAIMS[0] in said:
        shifts = (_changes(before, model.without([number]))[0] for number in range(model.rows))
        is_true[CLAIMS[0]] = max(shifts) < DECISIVE_SHIFT
    for claim, of_error_bars in zip(CLAIMS[1:], (False, True), strict=True):
        if claim in said:
            priors = _standard_changes(model, of_error_bars)
            shift, growth = np.max([_changes(before, model.with_prior(p)) for p in priors], axis=0)
            is_true[claim] = bool(shift < LIMITS["mean"] and growth < LIMITS["sd"])
    return is_true


def clean_model(kind: str, index: int) -> ej.EIVRegression | ej.CurveRegression:
    """A table that the model describes, with x errors under a fifth of the spread of x."""
    random = np.random.default_rng([4, index])
    rows = _CLEAN_LENGTHS[index % len(_CLEAN_LENGTHS)]
    true_x = random.normal(size=rows)
    x_err = random.uniform(0, 0.2 / 1.25) * random.uniform(0.75, 1.25, rows)
    y_err = random.choice([0.1, 0.3, 0.6]) * random.uniform(0.5, 1.5, rows)
    noise = random.normal(0, np.hypot(y_err, random.choice([0.2, 0.5, 1.0])))
    slope = random.choice([-1, 0.5, 2])
    options = {"x_err": x_err, "y_err": y_err}
    if kind.endswith("groups"):
        groups = np.arange(rows) % (3 if kind == "three groups" else np.clip(rows // 6, 6, 20))
        true_x += random.normal(0, 0.7, groups.max() + 1)[groups]
        noise += random.normal(0, 0.5, groups.max() + 1)[groups]
        options["groups"] = groups
    x = random.normal(true_x, x_err)
    if kind == "curves":
        y = 1 + slope * true_x + 0.4 * true_x**2 + noise
        return ej.CurveRegression(x, y, "a + b*x + c*x^2", **options)
    return ej.EIVRegression(x, 1 + slope * true_x + noise, **options)


def show_claims(count: int) -> None:
    outcomes = [tested_claims(index) for index in range(count)]
    header(f"Claim, in {count} tables", "Made", "False", "Those tables")
    for claim in CLAIMS:
        false = [index for index, outcome in enumerate(outcomes) if outcome.get(claim) is False]
        row(claim, sum(claim in outcome for outcome in outcomes), len(false), str(false))


def show_alarms(count: int, kinds: Sequence[str] = _KINDS) -> None:
    phrases = {
        "Depends on the prior": "The result depends on the prior",
        "On the error bars": "The result depends on the error bars",
        "Cannot show": "cannot show",
        "Fails a check": "does not fit",
    }
    header(f"Of {count} clean tables", *phrases, "Checks that failed")
    for kind in kinds:
        fits = (ej.sample(clean_model(kind, index)) for index in range(count))
        results = [(" ".join(fit.verdict), ej.check(fit)["passed"]) for fit in fits]
        said = [text for text, _ in results]
        failed = Counter(name for _, passed in results for name in passed.index[~passed])
        fractions = [np.mean([phrase in text for text in said]) for phrase in phrases.values()]
        row(kind, *(f"{fraction:.1%}" for fraction in fractions), str(dict(failed)))
