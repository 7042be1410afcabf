"""The further threads that run a kernel. They last for one solve, so that none is left over."""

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
_current: ContextVar["Helpers | None"] = ContextVar("helpers", default=None)


def this_cpu() -> int:
    return int(_getcpu()) if _getcpu else -1


def step_off_cpu(cpu: int, thread: int = 0) -> None:
    """Linux may leave a thread on its waker's core for longer than a kernel runs."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setaffinity(thread, os.sched_getaffinity(0) - {cpu})


class Helpers:
    def __init__(self) -> None:
        self._threads: list[tuple[threading.Thread, SimpleQueue[Task | None]]] = []
        self._done: SimpleQueue[None] = SimpleQueue()
        self._pending, self._busy_cpu = 0, -1

    def _serve(self, tasks: "SimpleQueue[Task | None]") -> None:
        while (task := tasks.get()) is not None:
            try:
                task()
            finally:
                self._done.put(None)

    def begin(self, tasks: list[Task]) -> None:
        missing = len(tasks) - len(self._threads)
        for _ in range(missing):
            queue: SimpleQueue[Task | None] = SimpleQueue()
            thread = threading.Thread(None, self._serve, "liftbreg-helper", (queue,), daemon=True)
            thread.start()
            self._threads.append((thread, queue))
        if missing > 0 or this_cpu() != self._busy_cpu:
            self._busy_cpu = this_cpu()
            for thread, _ in self._threads:
                step_off_cpu(self._busy_cpu, thread.native_id or 0)
        for task, (_, queue) in zip(tasks, self._threads, strict=False):
            queue.put(task)
            self._pending += 1

    def wait(self) -> None:
        while self._pending:
            self._done.get()
            self._pending -= 1

    def dismiss(self) -> None:
        for _, queue in self._threads:
            queue.put(None)
        for thread, _ in self._threads:
            thread.join()


@contextmanager
def helpers_kept() -> Iterator[Helpers]:
    """Kernels launched within share their helpers, whose start costs as much as a sweep."""
    if (helpers := _current.get()) is not None:
        yield helpers
        return
    helpers = Helpers()
    token = _current.set(helpers)
    try:
        yield helpers
    finally:
        _current.reset(token)
        helpers.dismiss()
