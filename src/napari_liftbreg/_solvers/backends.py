"""Choosing the back end that runs the sweeps: Numba on the CPU, or torch."""

import ctypes
import functools
import importlib.util
import math
import sys
import time
from importlib import metadata

import numpy as np

from .._runtime.monitor import NullListener, listening
from .numba_backend import NumbaBackend
from .primal_dual import PrimalDualSolver
from .problem import Problem, QuadraticCost, uniform
from .protocol import Backend

_TRIAL_SWEEPS = 16
# The sides of a trial's image. Below the first, Numba's sweep is over before a device has been
# told of it. Beyond the second, both are bound by their memory's speed.
_SMALLEST_TRIAL, _LARGEST_TRIAL = 256, 2048


@functools.cache
def _may_have_cuda() -> bool:
    """Importing torch takes seconds, so first look for a reason to."""
    try:
        if "+cpu" in metadata.version("torch"):
            return False
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except metadata.PackageNotFoundError, OSError:
        return False
    return True


def _has_cuda() -> bool:
    if sys.modules.get("torch") is None and not _may_have_cuda():
        return False
    try:
        import torch
    except ImportError, OSError:
        return False
    return torch.cuda.is_available()


def resolve_backend(name: str) -> str:
    """Turn "auto" into "numba" or "torch", and check that the choice is installed."""
    if name == "auto":
        return "torch" if _has_cuda() else "numba"
    if name == "torch" and importlib.util.find_spec("torch") is None:
        raise ValueError(
            'backend="torch" needs PyTorch, which is not installed. '
            'Run `pip install torch`, or use backend="numba".'
        )
    return name


def _torch_backend() -> Backend:
    from .torch_backend import TorchBackend

    return TorchBackend()


def _trial_seconds(backend: Backend, side: int) -> float:
    """Time a few ROF sweeps on a square image, after as many that compile and warm up."""
    image = np.random.default_rng(0).random((1, side, side), np.float32)
    solver = PrimalDualSolver(
        Problem(QuadraticCost(image, uniform(image.shape)), 0.5), True, backend
    )
    for _ in range(2):
        start = time.perf_counter()
        solver.solve(1.0, 0.0, _TRIAL_SWEEPS)
    return time.perf_counter() - start


@functools.cache
def _is_device_faster(side: int) -> bool:
    try:
        with listening(NullListener()):
            return _trial_seconds(_torch_backend(), side) < _trial_seconds(NumbaBackend(), side)
    except RuntimeError, MemoryError:
        return False


def make_backend(name: str, cells: int = 0) -> Backend:
    """Make the back end for problems of that many cells.

    "auto" takes a CUDA device if it wins a trial at that size.
    """
    if resolve_backend(name) == "numba":
        return NumbaBackend()
    side = min(2 ** round(math.log2(max(cells, 1)) / 2), _LARGEST_TRIAL)
    if name == "auto" and (side < _SMALLEST_TRIAL or not _is_device_faster(side)):
        return NumbaBackend()
    return _torch_backend()
