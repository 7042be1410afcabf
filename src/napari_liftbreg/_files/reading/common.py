"""Helpers that the readers share: memory checks, common errors, and choosing among images."""

import importlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._runtime.memory import available_memory, readable_shape, require_memory
from ..._runtime.monitor import warn

# A file is read lazily, where its format allows, if it is over this share of free memory or
# over this many bytes.
_EAGER_FRACTION, _MAX_EAGER_BYTES = 0.02, 400_000_000
_MAX_LISTED = 24


def require_memory_for_image(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    """Raise if an image of the shape that the file's header claims would not fit in memory."""
    job = f"{path}, whose header claims {readable_shape(shape)} pixels,"
    require_memory(math.prod(shape) * itemsize, job, [], "check the file, or convert it to Zarr")


def is_large(size: int) -> bool:
    """Return whether an image of `size` bytes should be read lazily."""
    return size > min(_EAGER_FRACTION * available_memory(), _MAX_EAGER_BYTES)


def import_reader(module: str, path: Path) -> Any:
    """Import a library of the extra `formats`, or raise a ValueError that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(
            f"{path} needs the library {module.partition('.')[0]} ({error}). Install it with "
            'the others: pip install "napari-liftbreg[formats]"'
            + (". It needs Python 3.14." if module.startswith("pylibCZIrw") else "")
        ) from None


def start_of_final_zeros(path: Path) -> int:
    """Return where the zeros begin with which a file ends, or its size if there are none.

    A copy that stops after its file was given the full size leaves such zeros.
    """
    with path.open("rb") as file:
        end, step = file.seek(0, 2), 2**16
        while end:
            start = file.seek(max(end - step, 0))
            if filled := len(file.read(end - start).rstrip(b"\0")):
                return start + filled
            end = start
    return 0


def cut_off_error(path: Path, loss: str) -> ValueError:
    """Return the error for a file that ends too early. `loss` says how much is missing."""
    return ValueError(f"{path} is cut off or damaged: {loss}. Copy it again from its source.")


def require_bytes(path: Path, needed: int) -> None:
    """Raise if the file is shorter than the `needed` bytes that its header describes."""
    if (size := path.stat().st_size) < needed:
        raise cut_off_error(path, f"it has {size:,} of at least {needed:,} bytes")


def warn_of_missing_planes(path: Path, missing: int, total: int) -> None:
    """Warn that a file describes planes which it does not hold."""
    warn(f"{path} is incomplete: {missing} of {total} planes are not in it, and are missing data.")


def select_image(
    path: Path, names: Sequence[str], pick: str | None, default_to_first: bool = False
) -> int:
    """Return the index of the image that `pick` selects among `names`, by name or by number.

    If it selects none, a ValueError lists the images. With `default_to_first`, a `pick` of None
    gives the first image and a warning instead.
    """
    if pick in names:
        return names.index(pick)
    if pick is not None and pick.isdecimal() and int(pick) < len(names):
        return int(pick)
    if pick is None and len(names) == 1:
        return 0
    listed = "; ".join(f"{k}: {name}" for k, name in enumerate(names[:_MAX_LISTED]))
    count = f"{len(names)} images" if len(names) != 1 else "1 image"
    holds = f"{path} holds {count} ({listed}{'; …' * (len(names) > _MAX_LISTED)})"
    how = f"with --series or as {path.name}/{len(names) - 1}"
    if pick is None and default_to_first:
        warn(f"{holds}, and only the first is used. Pick another {how}.")
        return 0
    raise ValueError(f"{holds}. Pick one by its number or its name, {how}.")
