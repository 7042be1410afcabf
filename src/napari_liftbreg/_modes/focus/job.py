"""Preparing the job for a focal stack."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.resampling import upsample
from ..._images.source import as_source
from ..._iteration.batch import batch_job
from ..._iteration.job import Job, Outcome, Part
from ..._iteration.sampled import sampled_problem
from ..._iteration.schedule import decide_schedule
from ..._iteration.stopping import choose_step
from ..._iteration.validation import CrossValidation
from ..._lifting.labels import labels_within
from ..._runtime.memory import readable_shape, require_memory
from ..._runtime.monitor import warn
from .focus_volume import FocusVolume, cost_of, edge_weights, make_focus_volume
from .fusion import fuse_stack
from .heights import refine_heights
from .registration import Registration, apply_registration, register
from .settings import FocusSettings
from .sharpness import grid_factor, measure_focus
from .stack import Stack, positions_of, stack_of

# More labels did not lower the errors on the benchmark's scenes.
_LABELS = 5
# A tighter tolerance changes no height error in the benchmark.
_TOL = 0.08
# With this growth, nine steps lead from a plane to single pixels.
_GROWTH = 1.8
# The flow times of the first step, the recommended one and the last, for heights from 0 to 1.
# The cost is scaled by its own noise, so one time suits clean and noisy stacks.
_TIMES = 0.0015, 0.13, 0.24
# The number of steps that the memory estimate assumes.
_USUAL_STEPS = 10
# An upper bound for all that lives on the grid: the measures, the cost and the solver's state.
_GRID_BYTES = 700_000_000
# There is a warning unless this share of the pixels has a confidence over `_CONFIDENT`. Noise alone
# gives that to none.
_MIN_CONFIDENT_SHARE = 0.01
_CONFIDENT = 0.7


def _check_memory(stack: Stack, settings: FocusSettings) -> None:
    """Raise if the outputs and the arrays on the grid would not fit in memory."""
    layout, steps = stack.map_layout, settings.steps or _USUAL_STEPS
    images = steps + 4 + 2 * stack.layout.channels
    grid_bytes = min(_GRID_BYTES, (24 * stack.count + 300) * math.prod(layout.spatial_shape))
    needed = 4 * layout.size * images + grid_bytes * (1 + layout.frames) // 2
    job = f"A height map of {readable_shape(layout.shape)} pixels in {steps} steps"
    require_memory(needed, job, [], "take fewer frames, or a part of the image")


def _measure_frame(
    stack: Stack, frame: int, positions: np.ndarray, factor: int, align: bool | None
) -> tuple[FocusVolume, Registration]:
    """Return one frame's focus volume on the grid, and its registration in the slices' pixels."""
    measures = measure_focus(stack, frame, factor)
    registration = register(measures.grey, np.argsort(positions), factor, align)
    for volume in measures:
        apply_registration(volume, registration)
    focus_volume = make_focus_volume(measures, positions)
    if np.mean(focus_volume.confidence > _CONFIDENT) < _MIN_CONFIDENT_SHARE:
        warn(
            "The stack has next to no focus information: hardly any place is clearly sharper in "
            "one slice than in the others, so the heights mean little. Check that z_axis is the "
            "axis of the slices, and that the specimen has texture."
        )
    return focus_volume, registration.scaled(factor)


def _frame_job(stack: Stack, frame: int, settings: FocusSettings) -> Job:
    """Make one frame's job, which is solved on the grid and upsampled to the slices' pixels."""
    shape, positions = stack.map_layout.spatial_shape, np.array(settings.z)
    factor, has_given_weight = grid_factor(shape, stack.count), settings.weight is not None
    focus_volume, registration = _measure_frame(stack, frame, positions, factor, settings.align)
    values = focus_volume.values
    assert settings.labels is not None
    labels = labels_within(settings.labels, values[0], values[-1], "the slices' positions")
    cost, edges = cost_of(focus_volume)[:, None], edge_weights(focus_volume.grey)
    problem, contrast = sampled_problem(cost, values, labels, tv_weights=edges)
    unit = float(edges.mean()) * problem.scale / contrast
    first, best, last = (unit * time for time in _TIMES)
    settings = decide_schedule(settings, first, best if has_given_weight else last, _GROWTH)
    validation = CrossValidation(cost, values)
    grid_iterates: list[np.ndarray] = []

    def join(images: list[np.ndarray]) -> np.ndarray:
        return upsample(images[0][0], factor, shape)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        chosen = choose_step(grid_iterates, times, None if has_given_weight else best, validation)
        result = upsample(refine_heights(grid_iterates[chosen], focus_volume), factor, shape)
        picture = fuse_stack(stack, frame, result, positions, registration)
        extras = {
            "fused": picture if stack.layout.channel_axis is not None else picture[..., 0],
            "confidence": upsample(focus_volume.confidence, factor, shape),
            "_registrations": np.array(registration).T,
        }
        return Outcome(result, chosen, extras)

    parts = [
        Part(
            tuple(slice(0, size) for size in shape),
            [problem],
            join,
            lambda images: grid_iterates.append(images[0][0]),
        )
    ]
    settings = dataclasses.replace(settings, align=registration.has_motion)
    return Job(settings, shape, parts, Geometry(), finish, bounds=(labels[0], labels[-1]))


def focus_job(images: Any, settings: FocusSettings) -> Job:
    """Make the job for a focal stack, or a series of them.

    The scale space also gets each frame's registration and the stack's geometry, which
    `FocusSpace.fuse` and the export need.
    """
    stack = stack_of(as_source(images, "stack"), settings)
    settings = dataclasses.replace(
        settings.with_defaults(labels=min(_LABELS, stack.count), tol=_TOL),
        z=tuple(positions_of(stack, settings.z).tolist()),
        z_axis=stack.z_axis,
        channel_axis=stack.layout.channel_axis,
        time_axis=stack.layout.time_axis,
    )
    _check_memory(stack, settings)
    job = batch_job(lambda k: _frame_job(stack, k, settings), stack.map_layout, stack.map_geometry)
    stack_geometry = dataclasses.asdict(stack.source.geometry)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        result, chosen, extras = job.finish(iterates, times)
        rows = np.reshape(extras["_registrations"], (-1, stack.count, 3)).copy()
        details = {"registrations": rows.view(float).tolist(), "stack": stack_geometry}
        images = {name: extras[name] for name in ("fused", "confidence")}
        return Outcome(result, chosen, images | {"_details": details})

    return dataclasses.replace(job, finish=finish)
