"""How work is shared among threads. Threads are counted here, and never timed."""

import contextlib
import threading

import numba
import numpy as np
import pytest

import napari_liftbreg as lb
from napari_liftbreg._modes.focus import sharpness
from napari_liftbreg._runtime import cores, team
from napari_liftbreg._runtime.compiling import Kernel
from napari_liftbreg._runtime.cores import available_threads
from napari_liftbreg._runtime.monitor import Listener, listening, report, warn
from napari_liftbreg._runtime.parallel import parallel_map
from napari_liftbreg._solvers.numba_backend import loop, sweeper

PATIENCE = 60  # seconds that a thread waits for others, which come at once unless there is a fault


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 8)
    monkeypatch.setattr(cores, "_numbas_threads", lambda: 8)
    monkeypatch.setattr(team._crowding, "threads", lambda wanted, now: wanted)


class Census:
    """Counts the threads that are inside at once. The first are held until `expected` have come."""

    def __init__(self, expected):
        self.most, self._inside, self._expected = 0, 0, expected
        self._change = threading.Condition()

    @contextlib.contextmanager
    def counted(self):
        with self._change:
            self._inside += 1
            self.most = max(self.most, self._inside)
            self._change.notify_all()
            if not self._change.wait_for(lambda: self.most >= self._expected, PATIENCE):
                self._expected = 0
        yield
        with self._change:
            self._inside -= 1


def count_solver_threads(monkeypatch, expected):
    census, ensure_compiled = Census(expected), Kernel.ensure_compiled

    def counting_kernel(kernel, args):
        compiled = ensure_compiled(kernel, args)

        def run(*arguments):
            with census.counted():
                compiled(*arguments)

        return run if kernel is loop.iterate else compiled

    monkeypatch.setattr(Kernel, "ensure_compiled", counting_kernel)
    return census


@pytest.mark.filterwarnings("ignore:.*iteration limit")
@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((1, 400, 400), {}),
        ((4, 400, 400), {"tile": 400}),
        ((3, 400, 400), {"tile": 400}),
        ((5, 400, 400), {"tile": 400}),
        ((20, 200, 200), {"tile": 200}),
        ((8, 100, 100), {}),
        ((4, 180, 180), {}),
    ],
    ids=["image", "4 blocks", "3 blocks", "5 blocks", "20 blocks", "8 frames", "4 frames"],
)
def test_the_solver_fills_eight_cores_and_no_more(eight_cores, monkeypatch, shape, settings):
    series = np.random.default_rng(0).random(shape)
    settings |= {"time_axis": 0, "weight": 1, "steps": 1, "max_iterations": 4}
    with cores.limited_threads(1):
        alone = lb.denoise(series, **settings)
    census = count_solver_threads(monkeypatch, expected=8)
    np.testing.assert_array_equal(lb.denoise(series, **settings).result, alone.result)
    assert census.most == 8


def test_the_slices_of_a_focal_stack_fill_eight_cores(eight_cores, monkeypatch):
    census, despeckled = Census(expected=8), sharpness._remove_hot_pixels

    def counted(image):
        with census.counted():
            return despeckled(image)

    monkeypatch.setattr(sharpness, "_remove_hot_pixels", counted)
    with listening(Collector()):
        lb.focus(np.random.default_rng(0).random((12, 40, 40)), steps=1)
    assert census.most == 8


def test_teams_that_do_not_fit_take_turns(eight_cores):
    sizes, inside, most = [5, 3, 8, 4, 6, 2], [], []

    def hold(size):
        with cores.reserved_cores(size):
            inside.append(size)
            threading.Event().wait(0.01)
            most.append(sum(inside))
            inside.remove(size)

    parallel_map(hold, sizes)
    assert len(most) == len(sizes)
    assert max(most) == 8


def test_the_last_job_gets_all_cores(eight_cores):
    everyone = threading.Barrier(3, timeout=PATIENCE)

    def job(is_last):
        everyone.wait()
        first = available_threads()
        everyone.wait()
        for _ in range(100 * PATIENCE * is_last):
            if available_threads() < 8:
                threading.Event().wait(0.01)
        return first, available_threads()

    shares = parallel_map(job, [False, False, True])
    assert sorted(first for first, _ in shares) == [2, 3, 3]
    assert shares[-1][1] == 8


def endless():
    while True:
        report("solving")


def job_threads():
    return [one for one in threading.enumerate() if one.name.startswith("liftbreg-job")]


def test_an_error_of_one_job_ends_the_others(eight_cores):
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda job: job(), [endless, lambda: 1 / 0, endless])
    assert not job_threads()


class Collector(Listener):
    def __init__(self):
        self.warnings = []

    def warning(self, message):
        self.warnings.append(message)


def test_a_cancel_ends_all_jobs_and_their_warnings_are_heard(eight_cores):
    class Cancelling(Collector):
        def activity(self, phase, gap):
            if len(self.warnings) == 2:
                raise KeyboardInterrupt

    with listening(listener := Cancelling()), pytest.raises(KeyboardInterrupt):
        parallel_map(lambda name: (warn(name), endless()), ["one", "other"])
    assert sorted(listener.warnings) == ["one", "other"]
    assert not job_threads()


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
@pytest.mark.slow
def test_sweeps_do_not_depend_on_where_bands_end(monkeypatch, shape, spacing, labels):
    image = np.random.default_rng(0).random(shape)
    settings = {"spacing": spacing, "labels": labels, "weight": 1, "steps": 1, "max_iterations": 12}

    def solved(threads, backend="numba"):
        monkeypatch.setattr(sweeper, "team_size", lambda cells: threads)
        return lb.denoise(image, **settings, backend=backend).result

    np.testing.assert_allclose(solved(1), solved(1, "torch"), atol=1e-4)
    for threads in (2, 3, 4, 7):
        np.testing.assert_array_equal(solved(threads), solved(1))


@pytest.mark.parametrize("settings", [{}, {"labels": 3}, {"tv": "anisotropic"}])
@pytest.mark.slow
def test_a_team_may_change_its_size_in_mid_step(monkeypatch, settings):
    image, sizes = np.random.default_rng(0).random((50, 70)), np.random.default_rng(1)
    steady = lb.denoise(image, weight=1, steps=2, **settings)
    monkeypatch.setattr(sweeper, "team_size", lambda cells: int(sizes.integers(1, 4)))
    monkeypatch.setattr(sweeper, "_WORK_PER_LAUNCH", 9 * image.size)
    changing = lb.denoise(image, weight=1, steps=2, **settings)
    np.testing.assert_array_equal(changing.iterates, steady.iterates)
