"""Redo Dixit and Roy: table 1, and one prediction's Monte Carlo error."""

import eivjax as ej
from benchmarks import spectra
from benchmarks.measure import header, row
from papers.run import run


def table_1(full):
    header("Table", "Method", "Error of the standardised response")
    for name in spectra.RESPONSES:
        for method, predict in spectra.METHODS.items():
            row(name, method, spectra.held_out(name, predict)[0])


def monte_carlo_error(full):
    """Section 4, for the first row that is held out, from 5,000 draws after as many."""
    x, y = spectra.read("gasoline")
    out, kept = spectra.splits(len(y))[0]
    fit = ej.sample(ej.SPRVM(x[kept], y[kept]), chains=1, draws=5000, burn_in=5000, sampler="gibbs")
    found, scale = ej.predict(fit, x[out[:1]]).iloc[0], y.std(ddof=1)
    header("Standardised y", "Prediction", "Monte Carlo error")
    row(
        *((value - y.mean()) / scale for value in (y[out[0]], found["mean"])), found["mcse"] / scale
    )


if __name__ == "__main__":
    run(__doc__, table_1, monte_carlo_error)
