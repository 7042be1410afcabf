"""Giving way to other programs. The times here are made up, never measured."""

import pytest

from napari_liftbreg._runtime.crowding import Crowding


def team_sizes(shares_of, wanted, seconds, tick=0.01):
    """Kernels back to back, whose threads get the given shares of a core."""
    crowding, sizes = Crowding(), []
    for now in (number * tick for number in range(round(seconds / tick))):
        sizes.append(size := crowding.threads(wanted, now))
        if size > 1:
            crowding.record(now, now + tick, [tick * share for share in shares_of(now)[:size]])
    return sizes


def test_a_free_machine_keeps_the_team_whole_through_a_hiccup():
    sizes = team_sizes(lambda now: [1, 0 if 1 < now < 1.03 else 0.9], wanted=2, seconds=3)
    assert set(sizes) == {2}


@pytest.mark.parametrize(
    ("shares", "served"), [([1, 0.5], 1), ([0.3, 0.3], 1), ([1, 1, 1, 0.4], 3)]
)
def test_a_team_shrinks_while_cores_are_taken_and_then_grows_back(shares, served):
    whole = len(shares)
    sizes = team_sizes(lambda now: shares if now < 20 else [1] * whole, whole, seconds=30)
    assert sizes[:2000].count(served) > 1800
    assert set(sizes[2600:]) == {whole}
