"""Refusing what cannot fit in memory, before anything is allocated."""

import math
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from .padding import padded_shape

MEMORY_VARIABLE = "LIFTBREG_MEMORY"
_NOT_WORTH_ASKING = 50_000_000  # bytes; asking the system would take a tenth of such a job's time
_USABLE_SHARE = 0.8  # estimates are rough, and other programs need memory too
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError, MemoryError):
    """The job was refused; nothing ran out."""


def available_memory() -> int:
    """The least of free memory and of what this process's limits leave."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            room.append(int(Path(path).read_text()) - used.rss)
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            room.append(limit - used.vms)
    if text := os.environ.get(MEMORY_VARIABLE):
        from dask.utils import parse_bytes

        try:
            room.append(parse_bytes(text) - used.rss)
        except ValueError:
            raise ValueError(
                f"{MEMORY_VARIABLE} must be a size such as 2GB, not {text!r}."
            ) from None
    return int(max(min(room), 0))


def jobs_that_fit(job_bytes: int) -> int:
    """How many jobs of that size can be in memory at once, with some room to spare."""
    return max(1, int(_USABLE_SHARE * available_memory() // job_bytes))


def readable_size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def readable_shape(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape))


def solver_bytes(shape: tuple[int, ...], labels: int | None) -> int:
    """The state of one problem, with its share of scratch memory. Rows are padded."""
    is_volume = len(shape) == 3 and shape[0] > 1
    per_layer, rest = (12, 9) if is_volume else (9, 8)
    per_pixel = (14 if is_volume else 12) if labels is None else (labels - 1) * per_layer + rest
    return 4 * math.prod(padded_shape(shape)) * per_pixel


def output_bytes(pixels: int, steps: int) -> int:
    """The iterates and their differences, the start, the result and the input's copy."""
    return 4 * pixels * (2 * steps + 3)


def require_memory(needed: int, job: str, options: Iterable[tuple[str, int]], remedy: str) -> None:
    """Raise unless `needed` bytes are free. `options` are other settings and their needs."""
    if needed < _NOT_WORTH_ASKING and MEMORY_VARIABLE not in os.environ:
        return
    available = available_memory()
    if needed <= available:
        return
    fitting = next((text for text, size in options if size <= available), None)
    advice = f"It would fit with {fitting}. Or: {remedy}" if fitting else remedy.capitalize()
    raise TooLargeError(
        f"{job} needs about {readable_size(needed)} of memory, and "
        f"{readable_size(available)} is available. {advice}."
    )


def halvings(count: int, least: int) -> list[int]:
    """`count`, half of it, and so on down to `least`."""
    return [count] if count <= least else [count, *halvings(max(count // 2, least), least)]
