"""A small, fixed part of the input from which every automatic choice is made.

It depends on the shape alone, so an array, its lazy twin and its tiles all get the same
noise level and the same schedule.
"""

import math
from typing import Any

import numpy as np

from ..._layout import Layout, Region
from ..._monitor import report
from ..._source import as_dask, read_floats

_PIXELS = 150_000
_PATCH_SIDE = {1: 4096, 2: 64, 3: 24}


def _windows(layout: Layout) -> list[tuple[int, Region]]:
    """Frames and windows, spread evenly by the additive recurrence of the golden ratio."""
    shape = layout.spatial_shape
    if math.prod(shape) <= _PIXELS // min(layout.frames, 4):
        count = min(layout.frames, _PIXELS // math.prod(shape), 64)
        frames = np.linspace(0, layout.frames - 1, count).round().astype(int).tolist()
        return [(frame, tuple(slice(0, size) for size in shape)) for frame in frames]
    side = _PATCH_SIDE[max(1, sum(size > 4 for size in shape))]
    patch = [min(size, side) for size in shape]
    count = min(64, _PIXELS // math.prod(patch))
    windows = []
    for k in range(count):
        places = [(k + 0.5) / count, (0.5 + k * 0.618034) % 1, (0.5 + k * 0.414214) % 1]
        starts = [round(p * (n - m)) for p, n, m in zip(places, shape, patch, strict=False)]
        window = tuple(slice(s, s + m) for s, m in zip(starts, patch, strict=True))
        windows.append((int(k * 0.754878 % 1 * layout.frames), window))
    return windows


def sample_patches(data: Any, layout: Layout, channel: int) -> np.ndarray:
    """Patches of one channel as float64 (patches, z, y, x), with NaN where data is missing."""
    data = data if isinstance(data, np.ndarray) else as_dask(data)
    patches = []
    for frame, window in _windows(layout):
        report("preparing")
        region = layout.region(frame, channel, window)
        patches.append(read_floats(data[region]).reshape(layout.solver_shape(region)))
    return np.stack(patches)
