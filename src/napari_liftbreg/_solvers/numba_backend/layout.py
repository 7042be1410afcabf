"""Where the pyramid's rows lie in the scratch memory, and which rows each is made from."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.lanes import LANES
from ..preconditioner import Pyramid, Stencil, prolongation, restriction

TAPS_AT_ONCE = 4  # the kernel adds up so many rows in one pass
TAP = np.dtype([("start", np.intp), ("weight", np.float32)], align=True)  # a row, and its factor

# A level's rows lie one after another from `start`, and each holds `vectors` for every layer.
# Row k of the level is restricted from `restriction_taps` taps, which begin at number
# `restrictions + k * restriction_taps`. The same goes for prolonging to row k of the level below.
_LEVEL_FIELDS = "width", "vectors", "start"
_TAP_FIELDS = "restrictions", "restriction_taps", "prolongations", "prolongation_taps"
LEVEL = np.dtype([(name, np.intp) for name in (*_LEVEL_FIELDS, *_TAP_FIELDS)])


class BufferLayout(NamedTuple):
    """All levels share one buffer of vectors. Level 0 is the residual at full size."""

    levels: np.ndarray  # of LEVEL
    taps: np.ndarray  # of TAP
    size: int


class RowStencils(NamedTuple):
    """The transfers between two levels along z and y, as matrices that act on whole rows."""

    restriction: Stencil
    prolongation: Stencil


def band_of(count: int, rank: int, threads: int) -> range:
    """One thread's equal share of `count` rows."""
    return range(count * rank // threads, count * (rank + 1) // threads)


def ring_slots(owners: np.ndarray, is_kept: np.ndarray, lifetime: int) -> np.ndarray:
    """Give each row a slot of scratch memory, reusing slots so that they stay in the cache.

    A row is done with `lifetime` rows after it was written, so each thread needs only a ring of
    so many slots. Rows that other threads read are kept, in slots of their own.
    """
    rows = np.arange(len(owners))
    slots = np.where(is_kept, -1 - rows, owners * lifetime + rows % lifetime)
    return np.unique(slots, return_inverse=True)[1]


def _along_z_and_y(
    along_axis: Callable[[int], Stencil], fine: np.ndarray, coarse: np.ndarray, source_height: int
) -> Stencil:
    """Form the Kronecker product of two axes' stencils. An axis that is not halved is copied."""
    z, y = (
        Stencil(np.arange(size)[:, None], np.ones((size, 1))) if size == half else along_axis(size)
        for size, half in zip(fine[:2].tolist(), coarse[:2].tolist(), strict=True)
    )
    columns = source_height * z.columns[:, None, :, None] + y.columns[None, :, None, :]
    weights = z.weights[:, None, :, None] * y.weights[None, :, None, :]
    rows = len(z.columns) * len(y.columns)
    columns, weights = columns.reshape(rows, -1), weights.reshape(rows, -1)
    spare = (0, 0), (0, -columns.shape[1] % TAPS_AT_ONCE)
    return Stencil(np.pad(columns, spare, "edge"), np.pad(weights, spare))


def row_stencils(pyramid: Pyramid) -> list[RowStencils]:
    """The transfers between each two neighbouring levels, the finest first."""
    return [
        RowStencils(
            _along_z_and_y(restriction, fine, coarse, source_height=fine[1]),
            _along_z_and_y(prolongation, fine, coarse, source_height=coarse[1]),
        )
        for fine, coarse in itertools.pairwise(pyramid.shapes)
    ]


def lay_out(
    pyramid: Pyramid, stencils: list[RowStencils], layers: int, residual_slots: np.ndarray
) -> tuple[BufferLayout, np.ndarray]:
    """Place the levels in one buffer. Also returns where each image row's residual starts."""
    levels = np.zeros(len(pyramid.shapes), LEVEL)
    levels["width"] = pyramid.shapes[:, 2]
    levels["vectors"] = -(-levels["width"] // LANES)
    row_starts, size = [], 0
    for number, (depth, height, _) in enumerate(pyramid.shapes):
        slots = np.arange(depth * height) if number else residual_slots
        row_size = layers * int(levels[number]["vectors"])
        row_starts.append(size + row_size * slots)
        levels[number]["start"] = size
        size += row_size * (int(slots.max()) + 1)

    tables = [np.zeros(0, TAP)]

    def add_taps(stencil: Stencil, source_starts: np.ndarray) -> tuple[int, int]:
        taps = np.zeros(stencil.columns.size, TAP)
        taps["start"] = source_starts[stencil.columns.ravel()]
        taps["weight"] = stencil.weights.ravel()
        tables.append(taps)
        return sum(map(len, tables[:-1])), stencil.columns.shape[1]

    for number, (down, up) in enumerate(stencils, 1):
        level = levels[number]
        level["restrictions"], level["restriction_taps"] = add_taps(down, row_starts[number - 1])
        level["prolongations"], level["prolongation_taps"] = add_taps(up, row_starts[number])
    return BufferLayout(levels, np.concatenate(tables, dtype=TAP), size), row_starts[0]
