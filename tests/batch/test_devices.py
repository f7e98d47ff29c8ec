"""Dealing fits out over devices, and the summaries that the devices work out."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from eivjax.batch import devices
from eivjax.batch.summaries import summarise
from eivjax.runs.summary import describe_series
from tests.support.cases import assert_within


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize("count", [200, 1000, 1003, 4096, 100_000])
def test_four_devices_get_even_shares_with_little_padding(platform, count):
    width, capacity = devices.sizes_for(platform, 200_000, -(-count // 4))
    calls = devices.deal(count, 4, capacity)
    np.testing.assert_array_equal(np.concatenate([np.concatenate(c) for c in calls]), range(count))
    fits = np.array([list(map(len, call)) for call in calls])
    assert fits.max() <= capacity
    assert fits.sum(axis=0).max() < 1.05 * fits.sum(axis=0).min()
    assert count > 0.75 * np.sum(-(-fits // width) * width)


@devices.ForEachFit
def product(_, a, b):
    return {"product": a @ b}


def test_one_program_serves_any_count_at_the_highest_precision(compilations):
    for count in 1, 9, 300:
        a, b = np.random.default_rng(count).normal(size=(2, count, 3, 3)).astype(np.float32)
        np.testing.assert_allclose(product(None, 100, a, b)["product"], a @ b, atol=1e-5)
    assert len(compilations) == 1
    task = devices.Task(product.name, None, (), 1)
    assert "HIGHEST" in devices.each_fit.jitted.lower(task, np.ones(1, int), a, b).as_text()


def test_the_devices_summaries_are_the_hosts(x64):
    noise = np.random.default_rng(0).normal(size=(120, 4, 352))
    # The last quantity remembers for longer than the devices look.
    draws = np.stack([lfilter([1], [1, -rho], noise) for rho in (0, 0.5, 0.98)], axis=1)
    expected = describe_series(draws.reshape(-1, 4, 352), ranked=False)
    # No draw here repeats, so the tails are worth all 1,408 of them.
    expected["ess"] = np.minimum(expected["ess"], 4 * 352)
    for name, column in summarise(draws, ranked=False).items():
        np.testing.assert_allclose(column.ravel(), expected[name], rtol=1e-9, err_msg=name)


def test_the_stated_size_holds_in_tails_where_the_proposal_is_thin():
    """A uniform target, whose outer 5% is proposed a quarter as often as it should be."""
    random, shape = np.random.default_rng(0), (1000, 1, 4, 550)
    outer = random.random(shape) < 0.05 / 4
    sizes = np.where(outer, random.uniform(0.95, 1, shape), random.uniform(0, 0.95, shape))
    draws = sizes * random.choice([-1, 1], shape)
    weights = np.where(outer, 4, 0.95 / (1 - 0.05 / 4))
    for step in range(1, shape[3]):
        stays = random.random(shape[:3]) > weights[..., step] / weights[..., step - 1]
        for array in draws, weights:
            array[..., step] = np.where(stays, array[..., step - 1], array[..., step])
    draws = draws[..., 50:]
    squares = (np.mean(np.abs(draws) > 0.95, axis=(1, 2, 3)) - 0.05) ** 2
    real = 0.05 * 0.95 / squares.mean()
    of_values = np.median(describe_series(draws[:, 0], ranked=False)["ess"])
    stated = np.median(summarise(draws, ranked=False)["ess"])
    # The estimate ignores all memory but the stays, and is meant to be good to a quarter.
    assert_within(stated / real, 1, stats.sem(squares) / squares.mean(), slack=0.25)
    assert of_values > 2 * real
