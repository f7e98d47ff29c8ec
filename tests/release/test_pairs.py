"""Options that a release accepted together are still accepted, and mean the same model."""

import pytest

from tests.release import pairs
from tests.release.compare import RELEASES, breaks, read_pin

CLOSED_FORM = 1e-7
# The most by which a quadrature rule that is kept may move an estimate, in standard deviations.
QUADRATURE = 0.03
BY_QUADRATURE = {
    "curve",
    "varying slopes",
    "same x",
    "relative x",
    "relative y",
    "log y",
    "shared factor",
}
BY_QUADRATURE_WITH_LIMITS = {"groups", "shared offset"}

PINS = [
    pytest.param(name.split(" + "), pinned, id=f"{folder.name}-{name}")
    for folder in RELEASES
    if (folder / "pairs.json").exists()
    for name, pinned in read_pin(folder / "pairs.json").items()
]


def tolerance_for(chosen):
    by_quadrature = BY_QUADRATURE
    if "limits" in chosen:
        by_quadrature = by_quadrature | BY_QUADRATURE_WITH_LIMITS
    return CLOSED_FORM if by_quadrature.isdisjoint(chosen) else QUADRATURE


@pytest.mark.parametrize(("chosen", "pinned"), PINS)
def test_the_likelihood_is_unchanged(chosen, pinned):
    assert breaks(pinned, pairs.likelihood_of(chosen), atol=tolerance_for(chosen)) == []


def test_control_another_model_is_seen():
    pinned = pairs.likelihood_of(["groups"])
    assert len(breaks(pinned, pairs.likelihood_of(["varying slopes"]), atol=QUADRATURE)) == 2
