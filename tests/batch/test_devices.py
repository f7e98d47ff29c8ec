"""Dealing fits out over devices, and the summaries that the devices work out."""

import numpy as np
import pytest
from scipy.signal import lfilter

from eivjax.batch import devices
from eivjax.batch.summaries import summarise
from eivjax.runs.summary import describe_series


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
    for name, column in summarise(draws, ranked=False).items():
        np.testing.assert_allclose(column.ravel(), expected[name], rtol=1e-9, err_msg=name)
