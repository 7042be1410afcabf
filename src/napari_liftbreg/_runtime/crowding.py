"""Using fewer threads while other programs hold some of the cores.

The threads of a team wait for each other many times in a sweep. If one of them has to share its
core, all others wait through each time slice that it loses, and the team is slower than it would
be without that thread. Such a thread is recognised by the processor time that it gets.
"""

import functools
import time
from collections.abc import Sequence

import numpy as np

_MIN_CPU_SHARE = 0.55  # of the time on a core; below it, two threads are slower than one
_SHORTEST_WINDOW = 0.1  # seconds, so that one lost time slice does not count
# A coarse clock charges each whole tick to the thread that runs at that moment. Over n ticks,
# a thread's share is then uncertain by up to 1 / √n, which must be small beside that threshold.
_TICKS_PER_WINDOW = 64
_MAX_BACK_OFF = 5.0  # seconds


@functools.cache
def _clock_tick() -> float:
    """Measure the step of `time.thread_time`. On Windows it is 15.6 ms, whatever Python says."""
    start = time.thread_time()
    while (now := time.thread_time()) == start:
        pass
    return now - start


class Crowding:
    """Limits the size of teams to the number of threads that have lately had a core.

    The threads' processor time is added up over a window of running kernels. If some were
    starved, teams go without them for a rest period, and then try them again. That period doubles
    for as long as the cores stay taken.
    """

    def __init__(self) -> None:
        self._elapsed, self._on_core = 0.0, np.zeros(0)  # in the present window
        self._limit, self._limited_until, self._back_off = 1, -np.inf, 0.0

    def threads(self, wanted: int, now: float) -> int:
        """How many of the wanted threads to use at the time `now`."""
        return min(wanted, self._limit) if now < self._limited_until else wanted

    def record(self, start: float, end: float, on_core: Sequence[float]) -> None:
        """Note a kernel's run, with the processor time that each of its threads got."""
        if len(on_core) != len(self._on_core):
            self._elapsed, self._on_core = 0.0, np.zeros(len(on_core))
        self._elapsed += end - start
        self._on_core += on_core
        window = max(_SHORTEST_WINDOW, _TICKS_PER_WINDOW * _clock_tick())
        if self._elapsed < window:
            return
        served = int(np.sum(self._on_core >= _MIN_CPU_SHARE * self._elapsed))
        if served < len(on_core):
            self._back_off = min(2 * max(self._back_off, window), _MAX_BACK_OFF)
            self._limit, self._limited_until = max(served, 1), end + self._back_off
        elif end >= self._limited_until:
            self._back_off = 0.0
        self._elapsed, self._on_core = 0.0, np.zeros(0)
