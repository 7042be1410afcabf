"""Scratch rows that are soon done with take turns in a few slots, which stay in cache.

A margin of rows at each end of a band keeps its own slots, for other threads to read.
"""

import numpy as np

from ..._runtime.compiling import routine, shared
from ..._runtime.team import Team, band_ends


@shared
def margins(depth: int, height: int) -> tuple[int, int, int]:
    """The rows by which u's step lags behind q's, the coarse rows' trail, and their margin."""
    lag = height if depth > 1 else 1
    trail = 2 * lag + 2  # a coarse row is made from lag + 1 rows before its place to this after
    return lag, trail, 2 * trail


def slot_count(rows: int, margin: int, threads: int) -> int:
    return min(rows, threads * (3 * margin + 1))


@routine
def assign_slots(team: Team, margin: int, slots: np.ndarray) -> None:
    (start, stop), most = band_ends(team, len(slots)), 3 * margin + 1
    first, count = min(start, team.rank * most), stop - start
    for k in range(count):
        slot = min(k, k - count + most) if k >= count - margin else k
        if margin <= k < count - margin:
            slot = margin + (k - margin) % (margin + 1)
        slots[start + k] = first + slot
