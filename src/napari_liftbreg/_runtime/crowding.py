"""Giving way when other programs hold some of the cores.

A team is as slow as its slowest thread, so it does better without those that are kept waiting.
"""

from collections.abc import Sequence

import numpy as np

_WINDOW = 0.1  # seconds of kernels behind a verdict
_STARVED = 0.55  # of the time on a core; below it, two threads are slower than one
_SHORTEST_REST, _LONGEST_REST = 0.2, 5.0  # seconds; it doubles while the cores stay taken


class Crowding:
    def __init__(self) -> None:
        self._elapsed, self._on_core = 0.0, np.zeros(0)
        self._limit, self._until, self._rest = 1, -np.inf, _SHORTEST_REST

    def threads(self, wanted: int, now: float) -> int:
        return min(wanted, self._limit) if now < self._until else wanted

    def record(self, start: float, end: float, on_core: Sequence[float]) -> None:
        """Note a kernel's run, with the processor time that each of its threads got."""
        if len(on_core) != len(self._on_core):
            self._elapsed, self._on_core = 0.0, np.zeros(len(on_core))
        self._elapsed += end - start
        self._on_core += on_core
        if self._elapsed < _WINDOW:
            return
        served = int(np.sum(self._on_core >= _STARVED * self._elapsed))
        if served < len(on_core):
            self._limit, self._until = max(served, 1), end + self._rest
            self._rest = min(2 * self._rest, _LONGEST_REST)
        elif end >= self._until:
            self._rest = _SHORTEST_REST
        self._elapsed, self._on_core = 0.0, np.zeros(0)
