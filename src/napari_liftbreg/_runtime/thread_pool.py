"""The threads that run a kernel together with the calling one.

Starting a thread costs as much as a sweep, so the launches of one solve share a pool. The pool
ends with the solve, so that no thread is left over. A `ThreadPoolExecutor` would not do: a team's
tasks wait for each other, so each needs a thread of its own at once.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from queue import SimpleQueue

Task = Callable[[], None]

_getcpu = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None
_current: ContextVar[ThreadPool | None] = ContextVar("thread_pool", default=None)


def _current_cpu() -> int:
    """The number of the core that runs the caller, or -1 where the system does not say."""
    return int(_getcpu()) if _getcpu else -1


def _keep_off_cpu(thread: threading.Thread, cpu: int) -> None:
    """Forbid a thread one core. Linux may leave it on its waker's for longer than a kernel runs."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setaffinity(thread.native_id or 0, os.sched_getaffinity(0) - {cpu})


class ThreadPool:
    """Runs tasks on a thread each. It grows to the largest number of tasks that it is given."""

    def __init__(self) -> None:
        self._threads: list[tuple[threading.Thread, SimpleQueue[Task | None]]] = []
        self._done: SimpleQueue[None] = SimpleQueue()
        self._pending, self._callers_cpu = 0, -1

    def _serve(self, tasks: SimpleQueue[Task | None]) -> None:
        while (task := tasks.get()) is not None:
            try:
                task()
            finally:
                self._done.put(None)

    def start(self, tasks: list[Task]) -> None:
        """Start all tasks, on other cores than the caller's."""
        missing = len(tasks) - len(self._threads)
        for _ in range(missing):
            queue: SimpleQueue[Task | None] = SimpleQueue()
            thread = threading.Thread(None, self._serve, "liftbreg-team", (queue,), daemon=True)
            thread.start()
            self._threads.append((thread, queue))
        if missing > 0 or _current_cpu() != self._callers_cpu:
            self._callers_cpu = _current_cpu()
            for thread, _ in self._threads:
                _keep_off_cpu(thread, self._callers_cpu)
        for task, (_, queue) in zip(tasks, self._threads, strict=False):
            queue.put(task)
            self._pending += 1

    def wait(self) -> None:
        """Wait until all started tasks have ended."""
        while self._pending:
            self._done.get()
            self._pending -= 1

    def close(self) -> None:
        for _, queue in self._threads:
            queue.put(None)
        for thread, _ in self._threads:
            thread.join()


@contextmanager
def shared_thread_pool() -> Iterator[ThreadPool]:
    """Let all kernels that are launched within use one pool. An outer pool is used if it exists."""
    if (pool := _current.get()) is not None:
        yield pool
        return
    pool = ThreadPool()
    token = _current.set(pool)
    try:
        yield pool
    finally:
        _current.reset(token)
        pool.close()
