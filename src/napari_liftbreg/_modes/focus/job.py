"""Preparing the job for a focal stack."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.resampling import upsample
from ..._iteration.batch import batch_job
from ..._iteration.job import Job, Outcome, Part
from ..._iteration.sampled import sampled_problem, with_tolerances
from ..._iteration.schedule import decide_schedule
from ..._iteration.stopping import choose_step
from ..._iteration.validation import CrossValidation
from ..._lifting.labels import labels_within
from ..._runtime.decisions import decide
from ..._runtime.frame_messages import for_each_frame
from ..._runtime.memory import readable_shape, require_memory
from ..._runtime.monitor import warn
from ..._stacks.stack import Stack, open_stack
from .focus_volume import FocusVolume, cost_of, edge_weights, make_focus_volume
from .fusion import fuse_stack
from .heights import refine_heights
from .preparation import Preparation, prepare_frame
from .settings import FocusSettings
from .sharpness import grid_factor
from .sheets import point_to_surface

# More labels did not lower the errors on the benchmark's scenes.
_LABELS = 5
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
    stack: Stack, frame: int, factor: int, settings: FocusSettings
) -> tuple[FocusVolume, Preparation]:
    """Return one frame's focus volume on the grid, and what was found out about its slices."""
    measures, unmeasured, preparation = prepare_frame(stack, frame, factor, settings)
    order = preparation.coverage.order
    point_to_surface(measures.grey, order)
    focus_volume, glints = make_focus_volume(
        measures, np.array(settings.z), order, unmeasured, settings.glints
    )
    return focus_volume, preparation._replace(choices=[*preparation.choices, glints])


def _lacks_focus(focus_volume: FocusVolume) -> bool:
    confident = np.sum(focus_volume.confidence > _CONFIDENT)
    return bool(confident < _MIN_CONFIDENT_SHARE * focus_volume.is_known.sum())


def _cost_and_labels(
    focus_volume: FocusVolume, settings: FocusSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cost, its values and the labels.

    The samples stop short of the end slices if those are blank or averaged in a group. Given labels
    may still lie there, and get the cost of the last sample.
    """
    assert settings.labels is not None and settings.z is not None
    cost, values = cost_of(focus_volume)[:, None], focus_volume.values
    span = values if isinstance(settings.labels, int) else settings.z
    labels = labels_within(settings.labels, min(span), max(span), "the slices' positions")
    ends = int(labels[0] < values[0]), int(labels[-1] > values[-1])
    if any(ends):
        cost = np.pad(cost, (ends, (0, 0), (0, 0), (0, 0)), "edge")
        values = np.pad(values, ends, constant_values=(labels[0], labels[-1]))
    return cost, values, labels


def _frame_job(stack: Stack, frame: int, settings: FocusSettings) -> tuple[Job, Preparation]:
    """Make one frame's job, which is solved on the grid and upsampled to the slices' pixels."""
    stack, shape = stack.with_alpha(frame), stack.map_layout.spatial_shape
    factor, has_given_weight = grid_factor(shape, stack.count), settings.weight is not None
    focus_volume, preparation = _measure_frame(stack, frame, factor, settings)
    for choice in preparation.choices:
        decide(*choice)
    is_blank = not preparation.has_values or _lacks_focus(focus_volume)
    if not preparation.has_values:
        if stack.layout.frames > 1:
            warn("A frame has no finite value, so its heights mean nothing.")
    elif is_blank:
        warn(
            "The stack has next to no focus information: hardly any place is clearly sharper in "
            "one slice than in the others, so the heights mean little. Check that z_axis is the "
            "axis of the slices, and that the specimen has texture."
        )
    coverage, registration, positions = *preparation[:2], np.array(settings.z)
    cost, values, labels = _cost_and_labels(focus_volume, settings)
    edges = edge_weights(focus_volume.grey, focus_volume.is_known)
    problem, contrast = sampled_problem(cost, values, labels, tv_weights=edges)
    unit = float(edges[0, focus_volume.is_known].mean()) * problem.scale / contrast
    first, best, last = (unit * time for time in _TIMES)
    settings = decide_schedule(settings, first, best if has_given_weight else last, _GROWTH)
    validation = CrossValidation(cost, values)
    grid_iterates: list[np.ndarray] = []

    def join(images: list[np.ndarray]) -> np.ndarray:
        return upsample(images[0][0], factor, shape)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        chosen = choose_step(grid_iterates, times, None if has_given_weight else best, validation)
        result = upsample(refine_heights(grid_iterates[chosen], focus_volume), factor, shape)
        picture = fuse_stack(stack, frame, result, positions, registration, coverage)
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
    job = Job(settings, shape, parts, Geometry(), finish, bounds=(labels[0], labels[-1]))
    return dataclasses.replace(job, is_blank=is_blank), preparation


def _frame_jobs(stack: Stack, settings: FocusSettings) -> list[Job]:
    """Make the frames' jobs, with the switches that they chose in their settings.

    A switch on which the frames differ stays automatic in their settings.
    """
    frames = for_each_frame(lambda frame: _frame_job(stack, frame, settings), stack.layout.frames)
    jobs, preparations = zip(*frames, strict=True)
    if not any(one.has_values for one in preparations):
        raise ValueError("stack has no finite value: all of it is NaN, inf or masked.")
    outcomes = {
        "align": {one.registration.has_motion for one in preparations},
        "exposure": {one.registration.has_gains for one in preparations},
    }
    agreed = {name: found.pop() for name, found in outcomes.items() if len(found) == 1}
    return [
        dataclasses.replace(job, settings=dataclasses.replace(job.settings, **agreed))
        for job in jobs
    ]


def focus_job(images: Any, settings: FocusSettings) -> Job:
    """Make the job for a focal stack, or a series of them.

    The scale space also gets each frame's registration and the stack's geometry, which
    `FocusSpace.fuse` and the export need.
    """
    has_given_z = settings.z is not None
    stack, settings = open_stack(images, settings)
    settings = with_tolerances(settings.with_defaults(labels=min(_LABELS, stack.count)))
    _check_memory(stack, settings)
    jobs = _frame_jobs(stack.held(), settings)
    job = batch_job(jobs.__getitem__, stack.map_layout, stack.map_geometry)
    stack_geometry = dataclasses.asdict(stack.source.geometry)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        result, chosen, extras = job.finish(iterates, times)
        rows = np.reshape(extras["_registrations"], (-1, stack.count, 3)).copy()
        details: dict[str, Any] = {
            "registrations": rows.view(float).tolist(),
            "stack": stack_geometry,
        }
        details["has_given_z"] = has_given_z
        images = {name: extras[name] for name in ("fused", "confidence")}
        return Outcome(result, chosen, images | {"_details": details})

    return dataclasses.replace(job, finish=finish)
