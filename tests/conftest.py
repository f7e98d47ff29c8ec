import os

import jax
import pytest
from hypothesis import settings

import eivjax as ej
from tests.support.cases import fixed_model

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")
# No test reads or writes the home folder, and a patched sweep must not meet a stored program.
os.environ["EIVJAX_CACHE"] = "off"


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def line_fit():
    return ej.sample(fixed_model(), draws=20_000, burn_in=100, sampler="gibbs")


@pytest.fixture
def compilations():
    """The programs compiled so far in this test."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
