"""Scratch memory for the kernels, which cannot allocate."""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import routine
from ..._runtime.lanes import aligned_zeros
from ..state import Energies, Rates, Variation
from .multilevel import Levels, allocate_levels
from .rows import ONE

_SCRATCH_ROWS = 9
_LINE = 16  # float32 in a cache line


class Workspace(NamedTuple):
    ahead: np.ndarray  # (z · y, axes, x), the extrapolated q of one layer
    levels: Levels
    rows: np.ndarray  # (threads, scratch rows, a little more than x)
    sums: np.ndarray  # per image row, so that totals do not depend on the thread count


def allocate_workspace(tv: Variation, level_shapes: np.ndarray, threads: int) -> Workspace:
    _, depth, height, width = tv.u.shape
    return Workspace(
        aligned_zeros((depth * height, tv.q.shape[1], width)),
        allocate_levels(level_shapes),
        aligned_zeros((threads, _SCRATCH_ROWS, width + 32 + -width % _LINE)),
        np.zeros((depth * height, len(Energies._fields))),
    )


@routine
def relaxed(rates: Rates, sigma: float, last: bool) -> Rates:
    """Over-relaxation leaves the feasible set, so the sweep before a gap check has none."""
    relaxation = ONE if last else rates.relaxation
    return Rates(
        rates.fidelity, rates.screen, sigma, rates.height, rates.slope, rates.t, relaxation
    )
