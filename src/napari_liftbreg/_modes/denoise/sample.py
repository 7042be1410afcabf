"""The small, fixed sample of the input from which every automatic choice is made.

Where it lies depends on the shape alone. An array, a lazy array of the same values and a tiled run
therefore all get the same noise level and the same schedule.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._images.layout import Layout, Region
from ..._images.source import as_dask, read_floats
from ..._runtime.monitor import report


class Sampling(NamedTuple):
    """The largest number of pixels in a sample, and the shape of its patches in a volume."""

    pixels: int
    volume_patch: tuple[int, int, int]


FOR_SURE = Sampling(150_000, (24, 24, 24))  # small, because it is solved twice
FOR_NOISE = Sampling(300_000, (8, 64, 64))  # wide enough for whole DCT blocks
FOR_RANGE = Sampling(17_000, (16, 16, 16))  # it only sets the solver's units
# The side of a patch in a signal and in a plane. Dozens fit in a sample, and each holds whole DCT
# blocks.
_LINE_PATCH, _PLANE_PATCH = 4096, 64


def _windows(layout: Layout, sampling: Sampling) -> list[tuple[int, Region]]:
    """Return the frame and the spatial window of each patch.

    Small frames are taken whole. Otherwise the windows are evenly spaced along the first axis.
    Along the others and in time they follow the low-discrepancy sequences k · α mod 1, with α from
    the golden ratio, √2 and the plastic number.
    """
    shape, pixels = layout.spatial_shape, sampling.pixels
    if math.prod(shape) <= pixels // min(layout.frames, 4):
        count = min(layout.frames, pixels // math.prod(shape), 64)
        frames = np.linspace(0, layout.frames - 1, count).round().astype(int).tolist()
        return [(frame, tuple(slice(0, size) for size in shape)) for frame in frames]
    extended = sum(size > 4 for size in shape)
    sides = (
        sampling.volume_patch
        if extended == 3
        else [_PLANE_PATCH if extended == 2 else _LINE_PATCH] * 3
    )
    patch = [min(size, side) for size, side in zip(shape, sides, strict=False)]
    count = min(64, pixels // math.prod(patch))
    windows = []
    for k in range(count):
        fractions = [(k + 0.5) / count, (0.5 + k * 0.618034) % 1, (0.5 + k * 0.414214) % 1]
        starts = [round(p * (n - m)) for p, n, m in zip(fractions, shape, patch, strict=False)]
        window = tuple(slice(s, s + m) for s, m in zip(starts, patch, strict=True))
        windows.append((int(k * 0.754878 % 1 * layout.frames), window))
    return windows


def sample_patches(data: Any, layout: Layout, channel: int, sampling: Sampling) -> np.ndarray:
    """Read one channel's patches as float64 (patches, z, y, x), with NaN where data is missing."""
    data = data if isinstance(data, np.ndarray) else as_dask(data)
    patches = []
    for frame, window in _windows(layout, sampling):
        report("preparing")
        region = layout.region(frame, channel, window)
        patches.append(read_floats(data[region]).reshape(layout.solver_shape(region)))
    return np.stack(patches)
