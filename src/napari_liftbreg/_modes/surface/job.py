"""Preparing the job for a surface projection, and running a series one frame at a time."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._images.source import announce_notes
from ..._iteration.batch import batch_job
from ..._iteration.in_turn import run_frames_in_turn
from ..._iteration.job import Job, Outcome
from ..._iteration.sampled import with_tolerances
from ..._iteration.scale_space import ScaleSpace
from ..._runtime.decisions import decide, recording
from ..._runtime.memory import readable_shape, require_memory
from ..._runtime.monitor import warn
from ..._stacks.stack import Stack, open_stack
from .area import find_pixel_size, with_given_pixel_size
from .frames import Frames
from .ridges import MAX_GRID_VOXELS
from .settings import SurfaceSettings
from .space import SurfaceSpace

_LEAST_SIDE = 8
# For the memory estimate: the usual number of steps, the bytes that a frame keeps for each voxel of
# its grid, and the bytes for each voxel of the grid of the frame that is being worked on.
_USUAL_STEPS, _KEPT_BYTES, _WORKING_BYTES = 9, 20, 54


def _check_settings(stack: Stack, settings: SurfaceSettings) -> None:
    """Raise if the stack is too narrow, or lacks the channel or the slices that are asked for."""
    channels, shape = stack.layout.channels, stack.map_layout.spatial_shape
    if min(shape) < _LEAST_SIDE:
        raise ValueError(
            f"The slices have {readable_shape(shape)} pixels, and a surface needs at least "
            f"{_LEAST_SIDE} a side. If the short axis holds channels, give channel_axis."
        )
    if settings.channel >= channels:
        has_axis = stack.layout.channel_axis is not None
        raise ValueError(
            f"channel={settings.channel} does not exist: "
            + (f"the stack has 0 to {channels - 1}." if has_axis else "there is no channel_axis.")
        )
    first, last = settings.slices or (0, stack.count - 1)
    if first < 0 or last >= stack.count or first % 1 or last % 1 or last - first < 2:
        raise ValueError(
            f"The slices to search must be three or more, with whole numbers from 0 to "
            f"{stack.count - 1}, not {first:g} to {last:g}."
        )


def _check_memory(stack: Stack, settings: SurfaceSettings) -> None:
    """Raise if the outputs and the frames' grids would not fit in memory."""
    layout, steps = stack.map_layout, settings.steps or _USUAL_STEPS
    pixels = math.prod(layout.spatial_shape)
    grid = min(MAX_GRID_VOXELS, stack.count * pixels // 8)
    outputs = 8 * layout.size * (2 + stack.layout.channels) + _WORKING_BYTES * grid
    each_frame = 4 * pixels * (steps + 1) + _KEPT_BYTES * grid
    needed = outputs + each_frame * (layout.frames if settings.keeps_steps else 1)
    job = f"A surface of {readable_shape(layout.shape)} pixels"
    options = [('keep="result"', outputs + each_frame)]
    require_memory(needed, job, options, "take fewer frames, or a part of the image")


def _prepare(images: Any, settings: SurfaceSettings) -> tuple[Stack, Frames, dict[str, Any]]:
    """Check and survey the stack. The last value has the details that `SurfaceSpace` needs."""
    has_given_z = settings.z is not None
    stack, settings = open_stack(images, with_tolerances(settings))
    _check_settings(stack, settings)
    _check_memory(stack, settings)
    if stack.layout.channels > 1:
        names = stack.source.geometry.appearance.channel_names
        name = f" ({names[settings.channel]})" if len(names) == stack.layout.channels else ""
        evidence = "the layer is found in it, and all channels are projected along that layer"
        decide("Channel", f"{settings.channel}{name}", evidence, "channel=")
    stack = with_given_pixel_size(stack, settings.pixel_size)
    pixel = find_pixel_size(stack, settings, has_given_z)
    details = {
        "stack": dataclasses.asdict(stack.source.geometry),
        "has_given_z": has_given_z,
        "pixel_sides": list(pixel.sides),
        "is_to_scale": pixel.is_known,
    }
    return stack, Frames(stack.held(), settings), details


def _warn_of_jumps(stack: Stack, frames: Frames, heights: np.ndarray) -> None:
    """Warn where most of the surface moves by more than the band between two frames, unusually."""
    layout = stack.map_layout
    band = frames.band.thickness * float(np.median(np.diff(np.sort(frames.settings.z or ()))))
    for series in (one for one in layout.time_series() if len(one) > 1):
        few = np.array([heights[layout.frame_index(frame)][::4, ::4] for frame in series])
        moves = np.nan_to_num(np.median(np.abs(np.diff(few, axis=0)), axis=(1, 2)))
        usual = np.quantile(moves, 0.25, method="lower") if len(moves) > 2 else 0
        if moves.max() > max(1.5 * band, 3 * usual):
            warn(
                f"The surface jumps by {moves.max():.3g} into frame {series[moves.argmax() + 1]}. "
                "Unless the stage or the specimen moved, it has changed to another layer. Limit "
                "the search with slices=."
            )


def _finish_series(
    stack: Stack, frames: Frames, heights: np.ndarray, projected: np.ndarray
) -> None:
    """Make the projection of an empty frame NaN, as its heights are, and look for jumps."""
    projected[np.isnan(heights)] = np.nan
    _warn_of_jumps(stack, frames, heights)


def surface_job(images: Any, settings: SurfaceSettings) -> Job:
    """Make the job for a stack, or for a series whose frames take their steps together."""
    stack, frames, details = _prepare(images, settings)
    job = batch_job(frames.job, stack.map_layout, stack.map_geometry)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        result, chosen, extras = job.finish(iterates, times)
        _finish_series(stack, frames, result, extras["projected"])
        return Outcome(result, chosen, {**extras, "_details": details})

    return dataclasses.replace(job, finish=finish)


def result_only(images: Any, settings: SurfaceSettings) -> ScaleSpace:
    """Run the frames one after the other, and keep only their results."""
    with recording() as report:
        announce_notes(images)
        stack, frames, details = _prepare(images, settings)
        space = run_frames_in_turn(frames.job, stack.map_layout, stack.map_geometry, SurfaceSpace)
        _finish_series(stack, frames, space.result, space._texture)
    return dataclasses.replace(
        space, settings=space.settings | {"report": report}, _details=details
    )
