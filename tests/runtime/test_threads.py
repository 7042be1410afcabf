"""How work is shared among threads. Times here are made up, never measured."""

import threading

import numpy as np
import pytest

import napari_liftbreg as lb
from napari_liftbreg._runtime import side_by_side as racing
from napari_liftbreg._runtime import team
from napari_liftbreg._runtime.crowding import Crowding
from napari_liftbreg._runtime.monitor import report
from napari_liftbreg._runtime.shares import WHOLE, Shares
from napari_liftbreg._runtime.side_by_side import side_by_side
from napari_liftbreg._runtime.team import available_threads
from napari_liftbreg._solvers import numba_backend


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


@pytest.mark.filterwarnings("ignore:.*iteration limit")
@pytest.mark.parametrize("labels", [None, 3])
@pytest.mark.parametrize(
    ("shape", "spacing"),
    [
        ((3, 17), (1, 1)),
        ((101, 33), (1, 1)),
        ((90, 16), (3, 1)),
        ((90, 15), (1, 3)),
        ((2, 9, 5), (1, 1, 1)),
        ((51, 7, 18), (1, 1, 1)),
        ((48, 6, 4), (3, 1, 1)),
        ((50, 1, 6), (1, 3, 1)),
    ],
)
def test_sweeps_do_not_depend_on_where_bands_end(monkeypatch, shape, spacing, labels):
    image = np.random.default_rng(0).random(shape)
    settings = {"spacing": spacing, "labels": labels, "weight": 1, "steps": 1, "max_iterations": 12}
    monkeypatch.setattr(team._crowding, "threads", lambda wanted, now: wanted)

    def solved(threads, backend="numba"):
        monkeypatch.setattr(numba_backend, "team_size", lambda cells: threads)
        return lb.denoise(image, **settings, backend=backend).result

    np.testing.assert_allclose(solved(1), solved(1, "torch"), atol=1e-4)
    for threads in (2, 3, 4, 7):
        np.testing.assert_array_equal(solved(threads), solved(1))


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(racing, "available_threads", lambda: 2)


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


def test_a_slow_core_gets_a_smaller_share():
    shares, speeds = Shares(), np.array([1, 1, 0.5])
    for _ in range(100):
        times = np.diff(shares.bounds(3)) / speeds
        shares.record(0.1, (times.max() - times + 20).tolist())
    np.testing.assert_allclose(np.diff(shares.bounds(3)) / WHOLE, speeds / speeds.sum(), atol=0.03)


@pytest.mark.filterwarnings("ignore:.*iteration limit")
@pytest.mark.parametrize("settings", [{}, {"labels": 3}, {"tv": "anisotropic"}])
def test_shares_change_no_result(monkeypatch, settings):
    image, results = np.random.default_rng(0).random((150, 230)), []
    monkeypatch.setattr(team._crowding, "threads", lambda wanted, now: wanted)
    for first in (WHOLE // 2, WHOLE // 5, 4 * WHOLE // 5):
        monkeypatch.setattr(
            team._shares, "bounds", lambda n, first=first: [0, *[first] * (n - 1), WHOLE]
        )
        results.append(lb.denoise(image, weight=1, steps=1, max_iterations=12, **settings).result)
    assert all(np.array_equal(one, results[0]) for one in results)
