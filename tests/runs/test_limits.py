"""A request past any use is refused at once, with the memory that it would need."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import eivjax as ej
from tests.support.cases import LINE, TABLES, fixed_model

TABLE = TABLES / "second_run.csv"
NEED = r"would need at least [\d,.e+]+ [MGT]B of memory"
# A request that got through would run until memory is gone. Without JAX it fails at once.
WITHOUT_JAX = "import sys; sys.modules['jax'] = None; from eivjax.cli import main; sys.exit(main())"


def refusal(command):
    name, *flags = command.split()
    arguments = [sys.executable, "-c", WITHOUT_JAX, name, TABLE, "--x", "x", "--y", "y", *flags]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    return done.stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit --draws 2000000000", "--draws is 2,000,000,000, and may be 1,000,000,000 at most"),
        ("fit --chains 5000000", "--chains is 5,000,000, and may be 100,000 at most"),
        ("fit --by sx --max-draws 2000000000", "--max-draws is 2,000,000,000"),
        ("changepoint --ratio 1 --burn-in 2000000000", "--burn-in is 2,000,000,000"),
        ("rvm --chains 5000000", "--chains is 5,000,000"),
        # 1,000 chains of a million draws of 3 quantities, held three times over in 8 bytes each.
        ("regress --chains 1000 --draws 1000000", "72 GB of memory, and the limit is 32 GB"),
        ("line --ratio 1 --simulate 2000000000", "--simulate is 2,000,000,000"),
    ],
)
def test_the_command_line_refuses_before_it_loads_jax(command, message):
    said = refusal(command)
    assert message in said
    assert "would need at least" in said


@pytest.fixture
def no_programs(monkeypatch):
    """A request that got through fails at its first result, before it can fill the memory."""

    def stop(*arguments, **options):
        pytest.fail("the request was not refused")

    for name in "device_get", "device_put", "vmap":
        monkeypatch.setattr(jax, name, stop)
    monkeypatch.setattr(jax.lax, "scan", stop)


def stack(tables):
    x, y = (np.broadcast_to(LINE[name], (tables, len(LINE[name]))) for name in "xy")
    return ej.EIVStack(x, y, x_err=0.1, y_err=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"draws": 2 * 10**9},
        {"draws": 10**400},
        {"chains": 200_000},
        {"burn_in": 2 * 10**9},
        {"burn_in": 5 * 10**8},
        {"max_draws": 2 * 10**9},
        {"max_draws": 10**9, "precision": 1e-5},
        {"chains": np.int32(1000), "draws": np.int32(10**7)},
    ],
    ids=lambda settings: "-".join(settings),
)
@pytest.mark.parametrize("call", ["sample", "list", "stack"])
def test_a_run_past_the_limits_is_refused(call, settings, no_programs):
    run, what = {
        "sample": (ej.sample, fixed_model()),
        "list": (ej.sample_batch, [fixed_model()]),
        "stack": (ej.sample_batch, stack(2)),
    }[call]
    with pytest.raises(ej.InputError, match=NEED):
        run(what, **settings)


def test_many_short_chains_count_their_random_numbers(no_programs):
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    model = ej.EIVRegression(x, y, x_err=0.1, y_err=0.1)
    settings = {"chains": 100_000, "draws": 1, "burn_in": 0, "sampler": "gibbs"}
    with pytest.raises(ej.InputError, match=NEED):
        ej.sample(model, **settings)
    with pytest.raises(ej.InputError, match=NEED):
        ej.sample_batch([model], **settings)


CALLS = {
    "tuning chains": lambda model: ej.tune_burn_in(model, chains=200_000),
    "tuning sweeps": lambda model: ej.tune_burn_in(model, max_sweeps=2 * 10**9),
    "start chains": lambda model: ej.start_sensitivity(model, chains=200_000),
    "start jacobians": lambda model: ej.start_sensitivity(model, 10**8),
    "one chain": lambda model: ej.run_chain(model, jax.random.key(0), 2 * 10**9),
    "tables": lambda model: ej.fit_line(LINE["x"], LINE["y"], ratio=1).simulate(10**8),
    "kept draws": lambda model: ej.sample_batch(stack(10_000), draws=100_000, keep_draws=True),
}


@pytest.mark.parametrize("call", CALLS)
def test_every_other_count_has_a_limit(call, no_programs):
    with pytest.raises(ej.InputError, match=NEED):
        CALLS[call](fixed_model())


@pytest.mark.parametrize("settings", [{"draws": 5 * 10**8}, {"max_draws": 2 * 10**9}])
def test_an_extension_has_the_same_limits(line_fit, settings, no_programs):
    with pytest.raises(ej.InputError, match=NEED):
        line_fit.extend(**settings)


def test_latent_values_count_the_rows(line_fit, no_programs, monkeypatch):
    monkeypatch.setattr(line_fit.model, "rows", 10**6)
    with pytest.raises(ej.InputError, match=NEED):
        line_fit.latent(20_000)


def test_a_precision_whose_effective_draws_overflow_is_refused():
    with pytest.raises(ej.InputError, match="precision must be"):
        ej.sample(fixed_model(), precision=1e-200)


def test_a_generous_cap_that_is_not_reached_changes_nothing():
    usual = ej.sample(fixed_model(), sampler="gibbs", burn_in=100)
    generous = ej.sample(fixed_model(), sampler="gibbs", burn_in=100, max_draws=10**9)
    np.testing.assert_array_equal(generous.draws["slope"], usual.draws["slope"])


def test_a_run_of_open_length_stops_where_the_memory_limit_is(monkeypatch):
    # Room for 2,100 sweeps of 4 chains and 3 quantities.
    monkeypatch.setattr("eivjax.runs.limits.MOST_BYTES", 2100 * 4 * 3 * 24)
    model = ej.LinearRegression(LINE["x"], LINE["y"])
    fit = ej.sample(model, sampler="gibbs", burn_in=100, precision=0.001)
    assert fit.shape == (4, 2000)
    assert not fit.converged
