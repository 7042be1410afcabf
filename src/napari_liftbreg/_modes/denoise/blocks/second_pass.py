"""The second pass over a time series, in which each span is a task.

The first pass leaves each frame's layers in a Zarr array, and this one writes the result from them.
So a span can be done again after a stop, and frames need not be solved twice where spans overlap.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import zarr

from ...._files import store
from ...._images.layout import Layout
from ...._runtime.memory import available_memory
from ..movie.spans import LAYERS, Span, layers_shape, refine_span
from ..plan import Plan

# The group of a store that holds the layers, and says which spans are done, until the run ends.
_UNFINISHED = "unfinished"
# A span reads whole chunks, so their sides should lie in this range.
_CHUNK_SIDES = 64, 256


def layers_bytes(layout: Layout) -> int:
    return 4 * LAYERS * layout.size


def _create_layers(group: zarr.Group, layout: Layout, side: int) -> Any:
    """Create the layers' array, in which no two tiles of that `side` share a chunk.

    Noise does not compress, so that is not tried.
    """
    shortest, longest = _CHUNK_SIDES
    divisor = next((one for one in range(longest, shortest - 1, -1) if side % one == 0), side)
    shape = layers_shape(layout)
    plane = [min(size, longest) if size <= side else divisor for size in shape[-2:]]
    return group.create_array(
        "layers",
        shape=shape,
        chunks=(LAYERS, 1, 1, 1, *plane),
        dtype=np.float32,
        compressors=None,
        config={"write_empty_chunks": True},
    )


def create_unfinished(group: zarr.Group, layout: Layout, side: int, spans: int) -> None:
    """Add to a new store the arrays that lie between the two passes."""
    unfinished = group.create_group(_UNFINISHED)
    _create_layers(unfinished, layout, side)
    store.create_array(unfinished, "done", (spans,), (1,), np.uint8)


def has_unfinished(path: Path) -> bool:
    return (path / _UNFINISHED).is_dir()


def open_layers(path: Path, mode: str = "r") -> Any:
    return store.open_array(path, f"{_UNFINISHED}/layers", mode)


def missing_spans(path: Path) -> list[int]:
    return np.flatnonzero(store.open_array(path, f"{_UNFINISHED}/done")[...] == 0).tolist()


def remove_unfinished(path: Path) -> None:
    shutil.rmtree(path / _UNFINISHED, ignore_errors=True)


def refine_to_store(span: Span, number: int, path: Path, plan: Plan) -> None:
    """Refine one span of a store, which the worker opens for itself, and mark it as done."""
    refine_span(span, open_layers(path), plan.frame_noises, store.open_array(path, "result", "r+"))
    store.open_array(path, f"{_UNFINISHED}/done", "r+")[number] = 1


@contextmanager
def temporary_layers(layout: Layout, side: int) -> Iterator[Any]:
    """Yield the layers' array for a run without a store: in memory, or on disk if that is short."""
    if 2 * layers_bytes(layout) < available_memory():
        yield np.empty(layers_shape(layout), np.float32)
        return
    with TemporaryDirectory(prefix="liftbreg-") as folder:
        yield _create_layers(zarr.create_group(folder), layout, side)
