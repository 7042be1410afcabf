"""Giving way to other programs. The times here are made up, never measured."""

import itertools

import numpy as np
import pytest

from napari_liftbreg._runtime import crowding as module
from napari_liftbreg._runtime.crowding import Crowding

WINDOWS_TICK = 1 / 64


@pytest.fixture
def clock_tick(monkeypatch):
    def use(seconds):
        monkeypatch.setattr(module, "_clock_tick", lambda: seconds)

    use(1e-6)
    return use


def team_sizes(shares_of, wanted, seconds, tick=0.01):
    """Kernels back to back, whose threads get the given shares of a core."""
    crowding, sizes = Crowding(), []
    for now in (number * tick for number in range(round(seconds / tick))):
        sizes.append(size := crowding.threads(wanted, now))
        if size > 1:
            crowding.record(now, now + tick, [tick * share for share in shares_of(now)[:size]])
    return sizes


def test_a_free_machine_keeps_the_team_whole_through_a_hiccup(clock_tick):
    sizes = team_sizes(lambda now: [1, 0 if 1 < now < 1.03 else 0.9], wanted=2, seconds=3)
    assert set(sizes) == {2}


@pytest.mark.parametrize(
    ("shares", "served"), [([1, 0.5], 1), ([0.3, 0.3], 1), ([1, 1, 1, 0.4], 3)]
)
def test_a_team_shrinks_while_cores_are_taken_and_then_grows_back(clock_tick, shares, served):
    whole = len(shares)
    sizes = team_sizes(lambda now: shares if now < 20 else [1] * whole, whole, seconds=30)
    assert sizes[:2000].count(served) > 1800
    assert set(sizes[2600:]) == {whole}


def test_the_tick_of_a_coarse_clock_is_measured(monkeypatch):
    readings = (WINDOWS_TICK * (count // 1000) for count in itertools.count(7400))
    monkeypatch.setattr(module.time, "thread_time", lambda: next(readings))
    assert module._clock_tick.__wrapped__() == WINDOWS_TICK


@pytest.mark.parametrize("kernel_seconds", [0.002, 0.02, 0.1])
@pytest.mark.parametrize(("share", "least", "most"), [(1, 1, 1), (0.3, 0, 0.3)])
def test_a_coarse_clock_tells_a_free_core_from_a_taken_one(
    clock_tick, kernel_seconds, share, least, most
):
    """As on Windows, a thread is charged each tick at which it happens to be running."""
    clock_tick(WINDOWS_TICK)
    crowding, random, now, sizes = Crowding(), np.random.default_rng(0), 0.0, []
    while now < 120:
        start = now + kernel_seconds * random.random()  # Python runs between the kernels
        now = start + kernel_seconds
        sizes.append(crowding.threads(2, start))
        if sizes[-1] == 2:
            ticks = int(now / WINDOWS_TICK) - int(start / WINDOWS_TICK)
            crowding.record(start, now, WINDOWS_TICK * random.binomial(ticks, [1, share]))
    assert least <= sizes.count(2) / len(sizes) <= most
