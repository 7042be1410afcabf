"""The CPU back end: float32 kernels that work on sixteen pixels at a time.

`loop.py` is the kernel, and `sweep.py` is one iteration of it.
"""

import numpy as np

from ..._lifting.labels import Array
from ..._runtime.padding import as_padded
from ..protocol import State
from .sweeper import NumbaSweeper


class NumbaBackend:
    """The `Backend` for NumPy arrays, whose images it pads to whole vectors."""

    name = "numba"
    xp = np

    def asarray(self, array: np.ndarray) -> Array:
        return as_padded(array) if array.ndim >= 3 else np.require(array, requirements=["C", "W"])

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def sweeper(self, state: State) -> NumbaSweeper:
        return NumbaSweeper(state)
