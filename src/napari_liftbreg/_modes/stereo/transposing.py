"""Turning rows into columns, so that a recursion along the rows runs on many of them at once."""

import numpy as np

from ..._runtime.compiling import kernel

_TILE = 32  # a square of this side stays in the fastest cache


@kernel
def transpose(source: np.ndarray, target: np.ndarray) -> None:
    """Do ``target[:] = source.T`` for arrays with three axes. NumPy takes thrice as long."""
    height, samples, width = source.shape
    for sample in range(samples):
        for top in range(0, height, _TILE):
            for left in range(0, width, _TILE):
                # Unsigned indices cannot count from the end, which saves a test for each.
                rows = range(np.uintp(top), np.uintp(min(top + _TILE, height)))
                for x in range(np.uintp(left), np.uintp(min(left + _TILE, width))):
                    for y in rows:
                        target[x, sample, y] = source[y, sample, x]
