"""Denoising block by block, for data that is lazy, large or spread over a cluster."""

import dataclasses
import functools
import math
import shutil
from collections.abc import Callable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import dask
import numpy as np

from ...._files.store import is_store, load, open_array, read_header
from ...._files.writing import PathLike, as_path
from ...._images.layout import Layout, layout_of
from ...._images.source import Source, as_dask
from ...._iteration.scale_space import SERIES, ScaleSpace
from ...._lifting.labels import label_count
from ...._runtime.cores import limited_threads
from ...._runtime.memory import TooLargeError, halvings, readable_size, require_memory, solver_bytes
from ...._runtime.monitor import current_listener, report
from ...._solvers.backends import make_backend
from ..job import check_memory, output_geometry
from ..movie.spans import Span, refine_span, spans_of
from ..plan import Plan
from ..planning import make_plan, with_default_labels
from ..settings import DenoiseSettings
from . import outputs, second_pass, task
from .schedulers import connected, owning_client, run_locally, run_on_cluster
from .tiles import Block, blocks_of, region_shape, tile_side

# Beside the solver, a block holds its input as float64 and as float32, and the blend.
_READING_BYTES_PER_PIXEL = 24


def _block_bytes(layout: Layout, side: int, settings: DenoiseSettings) -> int:
    """Estimate the peak memory of the largest block, for tiles of that side."""
    labels = with_default_labels(settings).labels
    # One frame, and at most three tiles a side, holds a block of the largest shape.
    corner = Layout(tuple(min(size, 3 * side) for size in layout.spatial_shape), None, None)
    shape = max((region_shape(block.padded) for block in blocks_of(corner, side)), key=math.prod)
    state = solver_bytes(shape, label_count(labels) if labels else None)
    may_be_colour = layout.channels in (3, 4) and settings.color is not False and not labels
    return (3 if may_be_colour else 1) * (state + _READING_BYTES_PER_PIXEL * math.prod(shape))


def _require_disk(path: Path, needed: int) -> None:
    """Raise a TooLargeError if the disk of `path` has fewer than `needed` bytes free."""
    free = shutil.disk_usage(next(parent for parent in path.parents if parent.exists())).free
    if needed > free:
        raise TooLargeError(
            f"The store needs about {readable_size(needed)} of disk, and {readable_size(free)} "
            "is free. Choose another disk, fewer steps or a part of the image."
        )


def _missing_blocks(data: Any, blocks: list[Block], path: Path) -> list[int]:
    """Return the numbers of the blocks that the store still lacks.

    It raises if the checksum of a finished block differs from that of this input.
    """
    checksums = open_array(path, "records")[:, 0, task.CHECKSUM]
    for number in np.flatnonzero(checksums):
        report("checking")
        if task.checksum(data[blocks[number].core]) != checksums[number]:
            raise outputs.store_mismatch(path, "from other input")
    return np.flatnonzero(checksums == 0).tolist()


def _lacks_layers(path: Path, plan: Plan, missing_blocks: list[int]) -> bool:
    """Return whether a store has more to do, but no longer holds what its second pass needs."""
    is_finished = not missing_blocks and "images" in read_header(path)
    return plan.is_temporal and not is_finished and not second_pass.has_unfinished(path)


def _solve_to_store(pixels: Any, path: Path, plan: Plan, **arguments: Any) -> None:
    """Solve one block and write it to the store, which the worker opens for itself."""
    if not is_store(path):
        raise FileNotFoundError(f"A worker cannot see the store {path}. Put it on a shared disk.")
    task.solve_block(pixels, plan=plan, targets=outputs.open_targets(path, plan), **arguments)


def _with_thread_limit(threads: int | None, work: Callable[..., Any], *arguments: Any) -> Any:
    """Do one task's work on at most `threads` threads, or on all if that is None."""
    with limited_threads(threads) if threads else nullcontext():
        return work(*arguments)


def _run_tasks(
    call_of: Callable[[int], tuple[Any, ...]],
    numbers: list[int],
    total: int,
    unit: str,
    client: Any,
    task_bytes: int,
    targets: Any = None,
) -> None:
    """Run those of `total` tasks that have these `numbers`, locally or on `client`.

    `call_of` gives a task's function, and then any arguments that Dask must compute for it.
    Whatever a task returns in place of writing it is written to `targets` here.
    """

    def make_task(number: int, threads: int | None) -> Any:
        function, *arguments = call_of(number)
        work = functools.partial(_with_thread_limit, threads, function)
        name = f"denoise-{unit}-{number}-{id(call_of):x}"
        return dask.delayed(work, name=name, pure=False)(*arguments)

    if client is None:
        finished = run_locally(make_task, numbers, task_bytes)
    else:
        finished = run_on_cluster(make_task, numbers, client)
    done = total - len(numbers)
    current_listener().progress(done, total, unit)
    with closing(finished):
        for count, writes in enumerate(finished, done + 1):
            for name, pieces in (writes or {}).items():
                for index, values in pieces:
                    targets[name][index] = values
            current_listener().progress(count, total, unit)


def _run_blocks(
    solve: Callable[..., Any],
    data: Any,
    blocks: list[Block],
    numbers: list[int],
    client: Any,
    block_bytes: int,
    targets: Any = None,
) -> None:
    """Solve the blocks with these `numbers`."""

    def call_of(number: int) -> tuple[Any, ...]:
        block = blocks[number]
        return functools.partial(solve, number=number, block=block), data[block.padded]

    _run_tasks(call_of, numbers, len(blocks), "block", client, block_bytes, targets)


def _run_spans(
    refine: Callable[[Span, int], None], spans: list[Span], numbers: list[int], client: Any
) -> None:
    """Refine the spans with these `numbers`."""

    def call_of(number: int) -> tuple[Any, ...]:
        return (functools.partial(refine, spans[number], number),)

    _run_tasks(call_of, numbers, len(spans), "span", client, max(s.peak_bytes for s in spans))


def _denoise_to_store(
    source: Source, layout: Layout, settings: DenoiseSettings, path: Path, client: Any
) -> ScaleSpace:
    """Denoise into a Zarr store, or continue the run that it holds, and load it lazily."""
    request = outputs.request_of(layout, settings)
    plan, side = outputs.stored_plan(path, request) or (None, tile_side(layout, settings.tile))
    blocks = blocks_of(layout, side, bool(plan.settings.color)) if plan else []
    numbers = _missing_blocks(source.data, blocks, path) if plan else []
    # Until a block's checksum has confirmed the input, a stored plan may be that of another one.
    if plan is None or len(numbers) == len(blocks) or _lacks_layers(path, plan, numbers):
        plan = make_plan(source, layout, settings)
        blocks = blocks_of(layout, side, bool(plan.settings.color))
        numbers = list(range(len(blocks)))
        images = 4 * layout.size * (plan.kept_steps + 1 + bool(plan.kept_steps))
        _require_disk(path, images + plan.is_temporal * second_pass.layers_bytes(layout))
        geometry = output_geometry(source, layout, settings.spacing)
        outputs.create_store(path, layout, blocks, plan, geometry, request, side)
    on_backend = dataclasses.replace(plan.settings, backend=settings.backend)
    plan = dataclasses.replace(plan, settings=on_backend)
    solve = functools.partial(_solve_to_store, path=path, plan=plan)
    _run_blocks(solve, source.data, blocks, numbers, client, _block_bytes(layout, side, settings))
    if "images" not in read_header(path):
        if plan.is_temporal:
            refine = functools.partial(second_pass.refine_to_store, path=path, plan=plan)
            spans = spans_of(layout, bool(plan.settings.color))
            _run_spans(refine, spans, second_pass.missing_spans(path), client)
        records = open_array(path, "records")[...]
        start, series = outputs.summarize_records(records, layout, blocks, plan.settings)
        outputs.complete_store(path, start, series, plan.recommended(len(records[0])), plan)
    second_pass.remove_unfinished(path)
    return ScaleSpace._from_record(load(path, SERIES))


def _denoise_in_memory(
    source: Source, layout: Layout, settings: DenoiseSettings, client: Any
) -> ScaleSpace:
    """Denoise block by block into NumPy arrays."""
    plan: Plan = make_plan(source, layout, settings)
    steps, side = plan.settings.steps or 1, tile_side(layout, settings.tile)
    blocks = blocks_of(layout, side, bool(plan.settings.color))
    images: dict[str, Any] = {
        name: np.empty(layout.shape, np.float32) for name in outputs.image_names(plan)[1:]
    }
    images["iterates"] = np.empty((plan.kept_steps, *layout.shape), np.float32)
    records = np.zeros((len(blocks), steps, task.record_columns(plan)))
    targets, numbers = {**images, "records": records}, list(range(len(blocks)))
    solve: Any = functools.partial(task.solve_block, plan=plan, targets=targets)
    if client is not None:
        solve = functools.partial(task.solve_and_return, plan=plan)
    block_bytes = _block_bytes(layout, side, settings)
    with (
        second_pass.temporary_layers(layout, side) if plan.is_temporal else nullcontext() as layers
    ):
        targets["layers"] = layers
        _run_blocks(solve, source.data, blocks, numbers, client, block_bytes, targets)
        if plan.is_temporal:
            spans, result = spans_of(layout, bool(plan.settings.color)), images["result"]

            def refine(span: Span, _: int) -> None:
                refine_span(span, layers, plan.frame_noises, result)

            _run_spans(refine, spans, list(range(len(spans))), None)
    start, series = outputs.summarize_records(records, layout, blocks, plan.settings)
    return ScaleSpace(
        start=np.broadcast_to(start, layout.shape).copy(),
        chosen=plan.recommended(steps),
        settings=plan.shown_settings(),
        _geometry=output_geometry(source, layout, settings.spacing),
        **images,
        **series,
    )


def denoise_in_blocks(
    source: Source, settings: DenoiseSettings, store: PathLike | None = None, scheduler: Any = None
) -> ScaleSpace:
    """Denoise each frame, group of channels and tile as a task of its own, all with one plan.

    The outputs go to `store` if one is given, and otherwise stay in memory. The tasks run on
    `scheduler`, on the cluster that holds a persisted input, or else on local threads.
    """
    layout, owner = layout_of(source, settings), owning_client(source.data)
    if scheduler is None and owner is None:
        side = tile_side(layout, settings.tile)
        cells = math.prod(min(size, side) for size in layout.spatial_shape)
        settings = dataclasses.replace(settings, backend=make_backend(settings.backend, cells).name)
        options = (
            (f"tile={less}", _block_bytes(layout, less, settings)) for less in halvings(side, 64)
        )
        require_memory(
            _block_bytes(layout, side, settings), "One block", options, "use fewer labels"
        )
    elif store is None and owner is None:
        raise ValueError("A scheduler needs a store that its workers can write to. Give store too.")
    if source.is_lazy:
        source = dataclasses.replace(source, data=as_dask(source.data))
    path = None if store is None else as_path(store)
    # The sample of a persisted array can only be read through its own client.
    reading = dask.config.set({"scheduler": owner} if owner else {})
    with (
        connected(scheduler or owner) as client,
        reading,
        owner.as_current() if owner else nullcontext(),
    ):
        if path is None:
            check_memory(layout, settings, problems_at_once=0)
            space = _denoise_in_memory(source, layout, settings, client)
        else:
            space = _denoise_to_store(source, layout, settings, path, client)
    return space
