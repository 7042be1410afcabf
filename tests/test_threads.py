"""How work is shared among threads. Times here are made up, never measured."""

import threading

import pytest

from napari_liftbreg import _side_by_side
from napari_liftbreg._crowding import Crowding
from napari_liftbreg._monitor import report
from napari_liftbreg._parallel import available_threads
from napari_liftbreg._side_by_side import side_by_side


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


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(_side_by_side, "available_threads", lambda: 2)


def test_two_solves_run_at_once_on_a_thread_each(two_cores):
    both = threading.Barrier(2, timeout=60)

    def solve(name):
        both.wait()
        return name, available_threads()

    assert side_by_side(lambda: solve("a"), lambda: solve("b")) == (("a", 1), ("b", 1))


def test_an_error_of_the_second_solve_reaches_the_caller(two_cores):
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda: 1, lambda: 1 / 0)


def test_an_error_of_the_first_solve_ends_the_second(two_cores):
    def endless():
        while True:
            report("solving")

    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda: 1 / 0, endless)
    assert not any(thread.name.startswith("liftbreg-helper") for thread in threading.enumerate())
