"""Giving fast cores more of a sweep than slow ones. Sums are by row, so no result changes."""

from collections.abc import Sequence

import numpy as np

WHOLE = 4096  # the parts into which the work is cut
_WINDOW = 0.05  # seconds of kernels behind each change
_STEP = 0.04  # of a share; a dozen changes reach cores that differ by half
_LOPSIDED = 3.0  # threads whose waits differ by less are left as they are
_LEAST = 0.4  # of an equal share; efficiency cores are about that fast at worst


class Shares:
    def __init__(self) -> None:
        self._shares, self._waits, self._elapsed = np.ones(0), np.zeros(0), 0.0

    def bounds(self, threads: int) -> list[int]:
        shares = self._shares if threads == len(self._shares) else np.ones(threads)
        return [0, *np.rint(WHOLE * np.cumsum(shares) / shares.sum()).astype(int).tolist()]

    def record(self, seconds: float, waits: Sequence[int]) -> None:
        """Note how long each thread has waited for the others, in any unit."""
        if len(waits) != len(self._shares):
            self._shares, self._waits = np.ones(len(waits)), np.zeros(len(waits))
        self._waits, self._elapsed = self._waits + waits, self._elapsed + seconds
        if self._elapsed < _WINDOW:
            return
        is_late = _LOPSIDED * self._waits < self._waits.max()
        shares = self._shares * np.where(is_late, 1 - _STEP, 1)
        self._shares = np.maximum(shares / shares.mean(), _LEAST)
        self._waits, self._elapsed = np.zeros(len(waits)), 0.0
