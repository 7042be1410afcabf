"""The background thread of a run. It does not use Qt, and reports through a queue of events.

napari's own workers are not used, because they stop only at a yield, hold up the application's
exit, and swallow RuntimeError, which is what torch raises.
"""

import atexit
import gc
import threading
import time
import traceback
import weakref
from collections import deque
from typing import Any

from .._iteration.request import Request
from .._iteration.run import Run
from .._iteration.scale_space import ScaleSpace
from .._runtime.cores import available_threads, limited_threads
from .._runtime.monitor import Listener, listening
from .run_status import RunProgress

Progress = RunProgress  # the name in pickles made by version 0.1.0

_EXIT_SECONDS = 1.0
_workers: weakref.WeakSet[Worker] = weakref.WeakSet()


class _Cancelled(BaseException):
    """Raised in the worker's thread to end a cancelled run.

    It is not an Exception, so that no handler on the way takes it for a failure.
    """


class Worker(Listener):
    """Does a subclass's `_compute` on a daemon thread, and listens to its reports.

    It appends (kind, value) pairs to `events`: any number of ("warning", text), and at last one of
    ("finished", value), ("cancelled", None) and ("failed", error). `latest` is the progress.
    """

    def __init__(self) -> None:
        self.latest = RunProgress()
        self.events: deque[tuple[str, Any]] = deque()
        self.notes: list[str] = []
        self._thread: threading.Thread | None = None
        self._unpaused, self._cancelled = threading.Event(), False
        self._busy_seconds, self._last_report_time = 0.0, 0.0
        self._timed_from: int | None = None
        _workers.add(self)

    def start(self, total: int | None = None) -> None:
        """Start a thread that goes on to `total` steps, by default to the planned number."""
        self._unpaused.set()
        self._cancelled, self._timed_from = False, None
        self._threads = available_threads()  # Numba's setting holds for the calling thread only
        self._thread = threading.Thread(
            target=self._work, args=(total,), name="liftbreg-run", daemon=True
        )
        self._thread.start()

    def pause(self) -> None:
        """Make the run block at its next report, unless it has been cancelled."""
        if not self._cancelled:
            self._unpaused.clear()

    def resume(self) -> None:
        self._unpaused.set()

    def cancel(self) -> None:
        """Make the run end at its next report, even if it is paused."""
        self._cancelled = True
        self._unpaused.set()

    def join(self, timeout: float | None = None) -> None:
        if self._thread is not None:
            self._thread.join(timeout)

    def activity(self, phase: str, gap: float | None) -> None:
        """Record the phase and the gap, block while paused, and raise if cancelled.

        Time spent compiling or paused does not count towards the estimate of the time left.
        """
        if phase != "compiling":
            self._busy_seconds += time.monotonic() - self._last_report_time
        if gap is None and phase == self.latest.phase:
            gap = self.latest.gap
        self.latest = self.latest._replace(phase=phase, gap=gap)
        self._unpaused.wait()
        self._last_report_time = time.monotonic()
        if self._cancelled:
            raise _Cancelled

    def progress(self, done: int, total: int, unit: str) -> None:
        """Record how many units are done, and estimate the time that the others will take."""
        timed = 0 if self._timed_from is None else done - self._timed_from
        left = self._busy_seconds / timed * (total - done) if timed else None
        # Blocks are alike, but steps get cheaper, so only the latest step is timed.
        if self._timed_from is None or unit == "step":
            self._timed_from, self._busy_seconds = done, 0.0
        self.latest = RunProgress("solving", None, done, total, unit, left)

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warning(self, message: str) -> None:
        self.events.append(("warning", message))

    def _compute(self, total: int | None) -> Any:
        raise NotImplementedError

    def _on_cancelled(self) -> None:
        """Free what a cancelled computation no longer needs."""

    def _work(self, total: int | None) -> None:
        """Compute on the worker's thread, and post the event that says how the run ended."""
        self._last_report_time = time.monotonic()
        try:
            with listening(self), limited_threads(self._threads):
                self.events.append(("finished", self._compute(total)))
        except _Cancelled:
            self._on_cancelled()
            self.events.append(("cancelled", None))
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # they hold the run's arrays
            self.events.append(("failed", error))


class RunWorker(Worker):
    """The worker of one request. It also posts ("steps", space) after each step."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self.request = request
        self.planned_steps = 0
        self._run: Run | None = None

    @property
    def is_preparing(self) -> bool:
        """Whether this is a run in memory that has not yet finished a step."""
        return not self.request.in_blocks and self.latest.done == 0

    @property
    def can_continue(self) -> bool:
        return self._run is not None

    def drop_state(self) -> None:
        """Free the solver's state, after which the run cannot be continued."""
        self._run = None

    def _on_cancelled(self) -> None:
        self._run = self._run or None  # without a step, its memory is of no use

    def _compute(self, total: int | None) -> ScaleSpace:
        """Run or continue the request, post an event after each step, and return the outcome."""
        request = self.request
        if not request.yields_steps:
            return request.complete()
        if self._run is None:
            self._run = request.start()
            self.planned_steps = self._run.job.settings.steps or 0
        for _ in self._run.steps(total):
            self.events.append(("steps", self._run.space(finished=False)))
        # A run that was continued has chosen its result anew.
        space = self._run.space()
        self.notes = list(space.settings["report"])
        return space


@atexit.register
def _stop_all() -> None:
    """Cancel all workers when Python exits, and wait briefly for their threads."""
    deadline = time.monotonic() + _EXIT_SECONDS
    for worker in list(_workers):
        worker.cancel()
    for worker in list(_workers):
        worker.join(max(deadline - time.monotonic(), 0))
    if _workers:
        gc.freeze()  # the last collections would spend a second on Numba's and napari's objects
