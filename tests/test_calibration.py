"""A slice of the calibration benchmark, and the references that it relies on."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import modes
from benchmarks.calibration.density import Posterior
from benchmarks.calibration.grid import GRID, Table, select, table
from benchmarks.calibration.judge import as_a_batch, one_by_one
from benchmarks.calibration.particles import particles
from benchmarks.calibration.quadrature import quadrature
from benchmarks.calibration.reference import compute
from tests.support.cases import TABLES, assert_within


def faint():
    x, y = pd.read_csv(TABLES / "faint_x.csv").to_numpy().T
    found = Table(x[:, None], y, np.full((30, 1), 1.5), np.full(30, 0.3), np.zeros(30, bool))
    return Posterior(found, found.model().prior)


def test_the_quadrature_gives_a_value_that_was_found_separately():
    assert quadrature(faint()).marginals[1].values == pytest.approx(
        [2.51, 2.30, 0.66, 7.99], abs=0.011
    )


@pytest.mark.slow
def test_the_two_references_agree():
    by_grid, by_particles = quadrature(faint()), particles(faint())
    for exact, found in zip(by_grid.marginals, by_particles.marginals, strict=True):
        assert_within(found.values, exact.values, exact.errors(by_particles.worth))


@pytest.mark.parametrize("call", [pytest.param(one_by_one, marks=pytest.mark.slow), as_a_batch])
def test_a_slice_of_the_grid_is_right(call):
    indices = select(5, ("plain",), (30,))
    assert len({GRID[i].x_error for i in indices}) > 3
    verdicts = list(call({i: compute(table(i), table(i).model().prior) for i in indices}))
    assert [str(found) for found in verdicts if found.outcome != "right"] == []


@pytest.mark.slow
def test_no_burn_in_is_wrong_in_silence():
    for case in list(modes.cases())[:6]:
        assert modes.outcome(case, 0) != "wrong in silence", case.name
