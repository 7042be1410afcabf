"""The tables and the scratch memory of the kernels, which cannot allocate."""

from typing import NamedTuple

import numpy as np

from ..._runtime.lanes import LANES
from ..._runtime.padding import vector_zeros
from ..preconditioner import Pyramid
from ..variables import Energies, TVVariables
from .schedule import schedule_for

_SPARE_VECTORS = 8  # after a thread's row: room to read past its end, and a gap between threads


class Levels(NamedTuple):
    """The preconditioner's pyramid. `layout.py` describes the tables."""

    buffer: np.ndarray  # (vectors,)
    table: np.ndarray
    taps: np.ndarray


class Workspace(NamedTuple):
    """All that a team of one size needs to sweep one problem."""

    width: int  # of the image, without the padding
    tasks: np.ndarray  # this and the next two are the `Schedule`
    first_tasks: np.ndarray
    rows: np.ndarray
    q_bar: np.ndarray  # (slots, layers, axes, vectors), the extrapolated dual 2q̃ − q
    levels: Levels
    eigenvalues: np.ndarray  # the pyramid's
    gains: np.ndarray  # (threads, levels)
    spare_rows: np.ndarray  # (threads, vectors), each with room at both ends
    sums: np.ndarray  # the `Energies` of each row, so that totals do not depend on the threads


def allocate_workspace(tv: TVVariables, pyramid: Pyramid, threads: int) -> Workspace:
    layers, axes, _, _, width = tv.q.shape
    tasks, first_tasks, rows, layout = schedule_for(pyramid, layers, threads)
    vectors = -(-width // LANES)
    return Workspace(
        width=width,
        tasks=tasks,
        first_tasks=first_tasks,
        rows=rows,
        q_bar=vector_zeros(rows["q_here"].max() + 1, layers, axes, vectors),
        levels=Levels(vector_zeros(layout.size), layout.levels, layout.taps),
        eigenvalues=pyramid.eigenvalues,
        gains=np.zeros((threads, len(pyramid.shapes) + LANES), np.float32),  # a cache line apart
        spare_rows=vector_zeros(1 + threads * (vectors + _SPARE_VECTORS))[1:].reshape(threads, -1),
        sums=np.zeros((len(rows), len(Energies._fields))),
    )
