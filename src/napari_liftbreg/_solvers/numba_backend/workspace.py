"""Scratch memory for the kernels, which cannot allocate."""

from typing import NamedTuple

import numpy as np

from ..._runtime.lanes import LANES
from ..._runtime.padding import vector_zeros
from ..pyramid import Pyramid
from ..state import Energies, Variation
from .multilevel import Levels, allocate_levels
from .rings import margins, slot_count

_SLACK = 8  # vectors, which also keep the threads out of each other's cache lines


class Workspace(NamedTuple):
    shape: tuple[int, int, int]  # without the padding
    dual_slots: np.ndarray  # each row's, in `ahead`
    ahead: np.ndarray  # (slots, layers, axes, vectors), the extrapolated q
    levels: Levels
    stiffness: np.ndarray
    gains: np.ndarray  # (threads, levels)
    lines: np.ndarray  # (threads, vectors), one spare row each, with room at both ends
    sums: np.ndarray  # per image row, so that totals do not depend on the thread count


def allocate_workspace(tv: Variation, pyramid: Pyramid, threads: int) -> Workspace:
    layers, axes, depth, height, width = tv.q.shape
    rows, vectors, (lag, _, margin) = depth * height, -(-width // LANES), margins(depth, height)
    return Workspace(
        (depth, height, width),
        np.empty(rows, np.intp),
        vector_zeros(slot_count(rows, lag, threads), layers, axes, vectors),
        allocate_levels(pyramid.shapes, layers, slot_count(rows, margin, threads)),
        pyramid.stiffness,
        np.zeros((threads, len(pyramid.shapes) + LANES), np.float32),  # a cache line apart
        vector_zeros(1 + threads * (vectors + _SLACK))[1:].reshape(threads, -1),
        np.zeros((rows, len(Energies._fields))),
    )
