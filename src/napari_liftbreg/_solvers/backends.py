"""Choosing where the sweeps run."""

import ctypes
import functools
import importlib.util
import sys
from importlib import metadata

from .numba_backend import NumbaBackend
from .protocol import Backend


@functools.cache
def _may_have_cuda() -> bool:
    """Importing torch takes seconds, so first look for a reason to."""
    try:
        if "+cpu" in metadata.version("torch"):
            return False
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except (metadata.PackageNotFoundError, OSError):
        return False
    return True


def _has_cuda() -> bool:
    if sys.modules.get("torch") is None and not _may_have_cuda():
        return False
    try:
        import torch
    except (ImportError, OSError):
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


def make_backend(name: str) -> Backend:
    if resolve_backend(name) == "numba":
        return NumbaBackend()
    from .torch_backend import TorchBackend

    return TorchBackend()
