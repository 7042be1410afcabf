"""The order in which each thread does the work of a sweep.

Every thread has a band of rows. A sweep of a large image is bound by the speed of memory, so it
should pass over the band only once: each row gets its dual step, then its primal step, and the
coarse row that it completes is restricted at once. Only the rows next to another thread's band
need turns of their own. This file works all that out in plain Python, as a list of tasks for each
thread, and `sweep.py` carries the list out.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..preconditioner import Pyramid
from .layout import BufferLayout, band_of, lay_out, ring_slots, row_stencils

DUAL_STEP, PRIMAL_STEP, RESTRICT, PROLONG, BARRIER = range(5)

# RESTRICT makes `row` of `level`, and PROLONG adds `level` to `row` of the level below it. A sweep
# that does not use a task's level skips the task. The other two work on `row` of the image.
Task = tuple[int, int, int]
TASK = np.dtype([("stage", np.intp), ("level", np.intp), ("row", np.intp)])

# A row of the image. At the border, it is its own neighbour.
_NEIGHBOURS = "here", "above", "below", "front", "behind"
# Where its extrapolated q, that of two neighbours and its residual lie in the scratch memory.
_SLOTS = "q_here", "q_above", "q_front", "residual"
ROW = np.dtype([(name, np.intp) for name in (*_NEIGHBOURS, *_SLOTS)])
Row = Any  # a record of that type


class Schedule(NamedTuple):
    """The tables that a sweep follows, for one shape of u and one number of threads."""

    tasks: np.ndarray  # of TASK, thread after thread
    first_tasks: np.ndarray  # (threads + 1,)
    rows: np.ndarray  # of ROW
    layout: BufferLayout


def _tasks_of_thread(
    pyramid: Pyramid, rank: int, threads: int, early: dict[int, list[int]], late: np.ndarray
) -> Iterator[Task]:
    """List one thread's tasks.

    `early` maps an image row to the rows of level 1 that can be restricted right after it. Those
    in `late` are made from the rows of more than one thread.
    """
    row_counts = (pyramid.shapes[:, 0] * pyramid.shapes[:, 1]).tolist()
    bands = [band_of(count, rank, threads) for count in row_counts]
    # The dual step of these rows reads the next band's u, and that band's primal step their q.
    last_rows = bands[0][-_rows_to_neighbour(pyramid) :]

    for row in last_rows:
        yield DUAL_STEP, 0, row
    yield BARRIER, 0, 0

    for row in bands[0]:
        if row not in last_rows:
            yield DUAL_STEP, 0, row
        yield PRIMAL_STEP, 0, row
        for coarse_row in early.get(row, ()):
            yield RESTRICT, 1, coarse_row
    yield BARRIER, 0, 0

    for level in range(1, len(bands)):
        for row in late[rank::threads].tolist() if level == 1 else bands[level]:
            yield RESTRICT, level, row
        yield BARRIER, level, 0

    for level in reversed(range(1, len(bands))):
        for row in bands[level - 1]:
            yield PROLONG, level, row
        yield BARRIER, level, 0


def _rows_to_neighbour(pyramid: Pyramid) -> int:
    """How many rows away a row's farthest neighbour lies: the next row, or the next plane's."""
    depth, height, _ = pyramid.shapes[0].tolist()
    return int(height if depth > 1 else 1)


def _image_rows(pyramid: Pyramid, q_slots: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    depth, height, _ = pyramid.shapes[0].tolist()
    here = np.arange(depth * height)
    z, y = np.divmod(here, height)
    above, below = here - (y > 0), here + (y < height - 1)
    front, behind = here - height * (z > 0), here + height * (z < depth - 1)
    columns = here, above, below, front, behind, q_slots, q_slots[above], q_slots[front], residuals
    return np.column_stack(columns).astype(np.intp).view(ROW)[:, 0]


@functools.lru_cache(32)  # frames, channels and tiles share theirs
def schedule_for(pyramid: Pyramid, layers: int, threads: int) -> Schedule:
    """Plan the sweeps of an image of the pyramid's shape."""
    count = int(pyramid.shapes[0, 0] * pyramid.shapes[0, 1])
    bands = [band_of(count, rank, threads) for rank in range(threads)]
    owners = np.repeat(np.arange(threads), [len(band) for band in bands])

    distance = _rows_to_neighbour(pyramid)
    is_last = np.arange(count) + distance >= np.array([band.stop for band in bands])[owners]
    q_slots = ring_slots(owners, is_last, lifetime=distance + 1)

    # The image rows that each row of level 1 is made from. A single pixel has no such level.
    stencils = row_stencils(pyramid)
    sources = stencils[0].restriction.columns if stencils else np.zeros((0, 1), int)
    first, last = sources.min(axis=1), sources.max(axis=1)
    is_late = owners[first] != owners[last]
    early: dict[int, list[int]] = {}
    for coarse_row in np.flatnonzero(~is_late).tolist():
        early.setdefault(int(last[coarse_row]), []).append(coarse_row)
    is_read_late = np.isin(np.arange(count), sources[is_late])
    lifetime = int(np.max(last - first, initial=0)) + 1
    layout, residuals = lay_out(
        pyramid, stencils, layers, ring_slots(owners, is_read_late, lifetime)
    )

    late = np.flatnonzero(is_late)
    tasks = [
        np.fromiter(_tasks_of_thread(pyramid, rank, threads, early, late), TASK)
        for rank in range(threads)
    ]
    first_tasks = np.cumsum([0, *map(len, tasks)])
    rows = _image_rows(pyramid, q_slots, residuals)
    return Schedule(np.concatenate(tasks), first_tasks, rows, layout)
