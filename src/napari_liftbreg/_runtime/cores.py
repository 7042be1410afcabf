"""How many threads a piece of work may use, and sharing the cores among concurrent teams."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numba

_limit: ContextVar[Callable[[], int] | None] = ContextVar("thread_limit", default=None)


def _numbas_threads() -> int:
    """What `NUMBA_NUM_THREADS` and `numba.set_num_threads` allow the calling thread."""
    try:
        numba.threading_layer()
    except ValueError:  # Numba's pool is not running, and asking it would start it
        return int(numba.config.NUMBA_NUM_THREADS)
    return int(numba.get_num_threads())


def available_threads() -> int:
    """The number of threads that the caller may use now, itself included."""
    limit = _limit.get()
    return _numbas_threads() if limit is None else min(_numbas_threads(), limit())


@contextmanager
def limited_threads(count: int | Callable[[], int]) -> Iterator[None]:
    """Limit `available_threads` within. A function gives a limit that changes over time."""
    token = _limit.set(count if callable(count) else lambda: count)
    try:
        yield
    finally:
        _limit.reset(token)


class _Cores:
    """A count of the cores that teams hold.

    The threads of a team spin while they wait for each other, so two teams must not share a core.
    Teams run at the same time as long as they fit, and otherwise take turns.
    """

    def __init__(self) -> None:
        self._taken = 0
        self._change = threading.Condition()
        self._next_in_line = threading.Lock()  # so that small teams cannot starve a large one

    @contextmanager
    def reserved(self, count: int) -> Iterator[None]:
        def fits() -> bool:
            return not self._taken or self._taken + count <= numba.config.NUMBA_NUM_THREADS

        with self._next_in_line, self._change:
            self._change.wait_for(fits)
            self._taken += count
        try:
            yield
        finally:
            with self._change:
                self._taken -= count
                self._change.notify()


reserved_cores = _Cores().reserved
