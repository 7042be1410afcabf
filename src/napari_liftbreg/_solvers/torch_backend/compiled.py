"""Fusing a sweep with `torch.compile`, into a few kernels that are replayed as a CUDA graph."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import torch

from ..._runtime.cache import renamed
from .multilevel import TorchPyramid
from .sweep import sweep

# Compiling needs Triton, a C compiler and a recent card. A failure takes seconds, and would
# recur for each block, so it is remembered for the whole process.
has_failed = threading.Event()
# Blocks run on several threads. Without this, each would compile the same shape, or fail, anew.
_one_at_a_time = threading.Lock()


def _specialisation(value: Any) -> Any:
    """All that torch builds into the compiled code: shapes, types and Python's own numbers."""
    if isinstance(value, torch.Tensor):
        return value.shape, value.dtype
    if isinstance(value, tuple):
        return type(value), *map(_specialisation, value)
    return value.shapes if isinstance(value, TorchPyramid) else value


@functools.lru_cache(64)
def _compiled_for(specialisation: Any) -> Callable[..., None]:
    """torch compiles a function for eight shapes at most, so each gets a copy of its own."""
    return torch.compile(renamed(sweep, "sweep"), mode="reduce-overhead", dynamic=False)


def compiled_sweep(*arguments: Any) -> None:
    """Do what `sweep` does, compiled unless that has failed."""
    with _one_at_a_time:
        if not has_failed.is_set():
            try:
                return _compiled_for(_specialisation(arguments))(*arguments)
            except torch.cuda.OutOfMemoryError:
                raise  # that says nothing against the compiler
            except Exception:
                has_failed.set()
    return sweep(*arguments)
