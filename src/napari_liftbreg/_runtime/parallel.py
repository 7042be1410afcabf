"""Running independent jobs, such as blocks, frames or slices, at the same time.

Each job runs on a thread of its own, and the cores are divided among the jobs that are running.
So a job's kernels get more threads when there are few jobs, or when the others have finished.
The calling thread only watches, and passes a pause or a cancel on to the jobs.
"""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from queue import Empty, SimpleQueue

from .cores import available_threads, limited_threads
from .monitor import Listener, current_listener, listening

_POLL_SECONDS = 0.1  # how soon a cancel is noticed


class _Relay(Listener):
    """Stands between the jobs and the caller's listener, which may block or raise."""

    def __init__(self) -> None:
        self._listener = current_listener()
        self._latest: tuple[str, float | None] | None = None
        self._may_go_on, self._has_ended = threading.Event(), False
        self._may_go_on.set()

    def activity(self, phase: str, gap: float | None) -> None:
        self._latest = phase, gap
        self._may_go_on.wait()
        if self._has_ended:
            raise InterruptedError("the run has ended")

    def note(self, message: str) -> None:
        self._listener.note(message)

    def warning(self, message: str) -> None:
        self._listener.warning(message)

    def report_latest(self) -> None:
        """On the caller's thread. While its listener blocks for a pause, so do the jobs."""
        self._may_go_on.clear()
        self._listener.activity(*self._latest or ("preparing", None))
        self._may_go_on.set()

    def end(self) -> None:
        self._has_ended = True
        self._may_go_on.set()


def as_completed[Item, Result](
    work: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
) -> Generator[tuple[int, Result]]:
    """Yield each item's index and `work(item)`, in the order in which they finish.

    No more than `at_once` jobs run at a time. The first error ends all the others.
    """
    items, cores = list(items), available_threads()
    workers = min(cores, len(items), at_once or cores)
    if workers <= 1:
        yield from enumerate(map(work, items))
        return
    relay, unfinished = _Relay(), [len(items)]
    running: list[int] = []
    bookkeeping = threading.Lock()
    finished: SimpleQueue[Future[tuple[int, Result]]] = SimpleQueue()

    def share_of_cores(index: int) -> int:
        with bookkeeping:
            each, left_over = divmod(cores, min(workers, unfinished[0]))
            return each + (running.index(index) < left_over)

    def job(index: int) -> tuple[int, Result]:
        with bookkeeping:
            running.append(index)
        try:
            with limited_threads(lambda: share_of_cores(index)), listening(relay):
                return index, work(items[index])
        finally:
            with bookkeeping:
                running.remove(index)
                unfinished[0] -= 1

    pool = ThreadPoolExecutor(workers, "liftbreg-job")
    try:
        for index in range(len(items)):
            pool.submit(job, index).add_done_callback(finished.put)
        remaining = len(items)
        while remaining:
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except Empty:
                pass
            else:
                remaining -= 1
                yield future.result()
            relay.report_latest()
    finally:
        relay.end()
        pool.shutdown(cancel_futures=True)


def parallel_map[Item, Result](
    work: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
) -> list[Result]:
    """Return `work(item)` for each item, in their order. See `as_completed`."""
    with closing(as_completed(work, items, at_once)) as finished:
        results = dict(finished)
    return [results[index] for index in range(len(results))]
