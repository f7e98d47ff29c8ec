"""The time to the default precision under each sampler, and the share that tuning takes."""

from functools import partial

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import figure, header, row, side_by_side, timed, use_one_core

MODELS = {
    f"{name}, {title}": partial(tables.line_model, name, population)
    for title, population in (("fixed", "fixed"), ("default", "normal"))
    for name in tables.LINES
}
MODELS["Brown (3, 7)"] = partial(tables.berkson_model, 3, 7)
MODELS["fundamental plane"] = lambda: ej.EIVRegression(**tables.plane_table())
MODELS["UK schooling"] = tables.uk_model


def compare(name, model):
    auto, collapsed = (partial(ej.sample, model, sampler=s) for s in ("auto", "collapsed"))
    chosen = auto(draws=1)
    if chosen.algorithm == "nuts":
        automatic, alone = timed(auto)[1], timed(collapsed)[1]
    else:
        automatic, alone = side_by_side(auto, collapsed)
    # Gibbs can take minutes, so a short run shows first whether it could be the better one.
    short = partial(ej.sample, model, sampler="gibbs", draws=2000, burn_in=200)
    short()
    fit, seconds = timed(short)
    gibbs = seconds * 2500 / fit.summary()["ess"].min()
    shown = f"over {figure(gibbs, 1)}"
    if gibbs < 10 * alone:
        (gibbs,) = side_by_side(partial(ej.sample, model, sampler="gibbs"))
        shown = figure(gibbs, 2)
    row(
        name,
        chosen.algorithm,
        figure(automatic, 2),
        shown,
        figure(alone, 2),
        figure(automatic / min(gibbs, alone), 2),
    )


def tuning():
    model = tables.line_model("galaxies", "normal")
    fixed = partial(ej.sample, model, burn_in=ej.sample(model).burn_in)
    tune, rest = side_by_side(partial(ej.tune_burn_in, model), fixed, repeats=15)
    print(f"\nOn the galaxies, tuning the burn-in adds {100 * tune / rest:.0f}% to a default fit.")


def main():
    use_one_core()
    header("Case", "Choice", "Auto (s)", "Gibbs (s)", "Collapsed (s)", "Auto over the better")
    for name, model in MODELS.items():
        with tables.skipping():
            compare(name, model())
    with tables.skipping():
        tuning()


if __name__ == "__main__":
    main()
