"""Names, signatures, flags, JSON keys and columns may be added, but not removed or changed."""

import pandas as pd
import pytest

import eivjax as ej
from tests.release import outputs, surface
from tests.release.compare import RELEASES, breaks, read_pin

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


def _pinned(part, slow=()):
    return [
        pytest.param(
            name,
            pinned,
            id=f"{folder.name}-{name}",
            marks=[pytest.mark.slow] if name in slow else [],
        )
        for folder in RELEASES
        for name, pinned in read_pin(folder / "outputs.json")[part].items()
    ]


def test_every_release_is_pinned():
    assert {"adcaa88", "9010d02"} <= {folder.name for folder in RELEASES}


@pytest.mark.quick
@each_release
def test_names_and_signatures(folder):
    assert breaks(read_pin(folder / "surface.json")["python"], surface.python_names()) == []


@pytest.mark.quick
@each_release
def test_commands_and_flags(folder):
    assert breaks(read_pin(folder / "surface.json")["commands"], surface.commands()) == []


@pytest.mark.parametrize(("name", "pinned"), _pinned("json", outputs.SLOW_COMMANDS))
def test_json_keys(name, pinned, tmp_path):
    assert breaks(pinned, outputs.json_keys(name, tmp_path)) == []


@pytest.mark.parametrize(("name", "pinned"), _pinned("results", outputs.SLOW_RESULTS))
def test_columns_and_attributes(name, pinned, tmp_path):
    assert breaks(pinned, outputs.result_forms(name, tmp_path)) == []


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda x, y=1, *, seed=0, chains=4: 0, None),
        (lambda x, y=1, z=2, *, new=None, seed=0, chains=4: 0, None),
        (lambda x, y=1, *, seed=0: 0, "'chains' is gone"),
        (lambda x, z=1, *, seed=0, chains=4: 0, "'y' is gone"),
        (lambda x, y=1, *, seed=1, chains=4: 0, "is now"),
        (lambda x, *, y=1, seed=0, chains=4: 0, "is now"),
        (lambda x, y=1, *, chains=4, seed=0: 0, "another order"),
        (lambda x, z=2, y=1, *, seed=0, chains=4: 0, "takes the place"),
        (lambda x, y=1, *, seed=0, chains=4, new: 0, "is required"),
    ],
)
def test_control_a_changed_signature(changed, fault):
    pinned = surface.signature(lambda x, y=1, *, seed=0, chains=4: 0)
    found = breaks(pinned, surface.signature(changed))
    if fault is None:
        assert found == []
    else:
        assert fault in found[0]


def test_control_a_lost_name(monkeypatch):
    pinned = surface.python_names()
    monkeypatch.setattr(ej, "__all__", [name for name in ej.__all__ if name != "calibrate"])
    monkeypatch.delattr(ej.Fit, "extend")
    assert sorted(breaks(pinned, surface.python_names())) == [
        "/eivjax.Fit/.extend is gone",
        "/eivjax.calibrate is gone",
    ]


def test_control_a_changed_flag():
    now, pinned = surface.commands(), surface.commands()
    pinned["eivjax fit"]["--chains"]["default"] = "2"
    pinned["eivjax fit"]["--errors"]["choices"]["mixed"] = {}
    pinned["eivjax line"]["--old"] = pinned["eivjax line"].pop("--points")
    assert sorted(breaks(pinned, now)) == [
        "/eivjax fit/--chains/default: 2 is now 4",
        "/eivjax fit/--errors/choices/mixed is gone",
        "/eivjax line/--old is gone",
    ]


@pytest.mark.parametrize(("columns", "count"), [("ab", 0), ("acb", 0), ("a", 1), ("ba", 1)])
def test_control_changed_columns(columns, count):
    pinned, now = (outputs.form(pd.DataFrame(columns=list(names))) for names in ("ab", columns))
    assert len(breaks(pinned, now)) == count
