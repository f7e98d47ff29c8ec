"""What the examples in the docstrings need. The tests have their own settings, in their folder."""

import os

import pytest

# No example reads or writes the home folder, or opens a window.
os.environ["EIVJAX_CACHE"] = "off"
os.environ["MPLBACKEND"] = "agg"

# These compile a program, which takes seconds.
COMPILING = {
    "BurnIn", "ChangepointRegression", "Changepoints", "changepoints", "Batch", "EIVStack", "batch",
    "sample_batch", "burn_in", "tune_burn_in", "GibbsModel", "run_chain", "StartSensitivity",
    "start_sensitivity", "BreakingPoint", "breaking_point", "wishart", "inverse_wishart",
    "chi_square", "log_gamma",
}  # fmt: skip


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) and item.name.rpartition(".")[2] in COMPILING:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _examples_leave_nothing_behind(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    from matplotlib import pyplot

    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    pyplot.close("all")
