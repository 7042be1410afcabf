"""From a focal stack to a job."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.resampling import enlarged
from ..._images.source import as_source
from ..._iteration.batch import batch_job
from ..._iteration.job import Job, Outcome, Part, choose_step
from ..._iteration.sampled import sampled_problem
from ..._iteration.schedule import with_schedule
from ..._lifting.labels import labels_within
from ..._runtime.memory import readable_shape, require_memory
from ..._runtime.monitor import warn
from .evidence import Evidence, cost_of, edge_weights, gather
from .fusion import fused
from .heights import refined
from .registration import Registration, register, registered
from .settings import FocusSettings
from .sharpness import grid_factor, measure
from .stack import Stack, positions_of, stack_of

_LABELS = 5  # more did not lower the errors on the benchmark's scenes
_TOL = 0.08  # a tighter one changes no height error in the benchmark
_GROWTH = 1.8  # nine steps then lead from a plane to single pixels
# The flow times of the first step, the recommended one and the last, for heights from 0 to 1.
# The cost is scaled by its own noise, so one time suits clean and noisy stacks.
_TIMES = 0.0015, 0.13, 0.24
_USUAL_STEPS = 10  # for the memory estimate
_GRID_BYTES = 700_000_000  # at most: the measures, the cost and the solver's state
_LEAST_IN_FOCUS = 0.01  # of the pixels; noise alone gives none this confidence
_CONFIDENT = 0.7


def _check_memory(stack: Stack, settings: FocusSettings) -> None:
    layout, steps = stack.map_layout, settings.steps or _USUAL_STEPS
    images = steps + 4 + 2 * stack.layout.channels
    grids = min(_GRID_BYTES, (24 * stack.count + 300) * math.prod(layout.spatial_shape))
    needed = 4 * layout.size * images + grids * (1 + layout.frames) // 2
    job = f"A height map of {readable_shape(layout.shape)} pixels in {steps} steps"
    require_memory(needed, job, [], "take fewer frames, or a part of the image")


def _examine(
    stack: Stack, frame: int, positions: np.ndarray, factor: int, align: bool | None
) -> tuple[Evidence, Registration]:
    measures = measure(stack, frame, factor)
    registration = register(measures.grey, np.argsort(positions), factor, align)
    for volume in measures:
        registered(volume, registration)
    evidence = gather(measures, positions)
    if np.mean(evidence.confidence > _CONFIDENT) < _LEAST_IN_FOCUS:
        warn(
            "The stack has next to no focus information: hardly any place is clearly sharper in "
            "one slice than in the others, so the heights mean little. Check that z_axis is the "
            "axis of the slices, and that the specimen has texture."
        )
    return evidence, registration.scaled(factor)


def _frame_job(stack: Stack, frame: int, settings: FocusSettings) -> Job:
    shape, positions = stack.map_layout.spatial_shape, np.array(settings.z)
    factor, has_given_weight = grid_factor(shape, stack.count), settings.weight is not None
    evidence, registration = _examine(stack, frame, positions, factor, settings.align)
    values = evidence.values
    assert settings.labels is not None
    labels = labels_within(settings.labels, values[0], values[-1], "the slices' positions")
    cost, edges = cost_of(evidence)[:, None], edge_weights(evidence.grey)
    problem, contrast = sampled_problem(cost, values, labels, tv_weights=edges)
    unit = float(edges.mean()) * problem.scale / contrast
    first, best, last = (unit * time for time in _TIMES)
    settings = with_schedule(settings, first, best if has_given_weight else last, _GROWTH)
    grids: list[np.ndarray] = []

    def join(images: list[np.ndarray]) -> np.ndarray:
        return enlarged(images[0][0], factor, shape)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        chosen = choose_step(times, None if has_given_weight else best)
        result = enlarged(refined(grids[chosen], evidence), factor, shape)
        picture = fused(stack, frame, result, positions, registration)
        extras = {
            "fused": picture if stack.layout.channel_axis is not None else picture[..., 0],
            "confidence": enlarged(evidence.confidence, factor, shape),
            "_registrations": np.array(registration).T,
        }
        return Outcome(result, chosen, extras)

    parts = [
        Part(
            tuple(slice(0, size) for size in shape),
            [problem],
            join,
            lambda images: grids.append(images[0][0]),
        )
    ]
    settings = dataclasses.replace(settings, align=registration.moves)
    return Job(settings, shape, parts, Geometry(), finish, bounds=(labels[0], labels[-1]))


def focus_job(images: Any, settings: FocusSettings) -> Job:
    stack = stack_of(as_source(images, "stack"), settings)
    settings = dataclasses.replace(
        settings.with_defaults(labels=min(_LABELS, stack.count), tol=_TOL),
        z=tuple(positions_of(stack, settings.z).tolist()),
        z_axis=stack.z_axis,
        channel_axis=stack.layout.channel_axis,
        time_axis=stack.layout.time_axis,
    )
    _check_memory(stack, settings)
    jobs = [_frame_job(stack, frame, settings) for frame in range(stack.layout.frames)]
    job = batch_job(jobs, stack.map_layout, stack.map_geometry)
    described = dataclasses.asdict(stack.source.geometry)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        result, chosen, extras = job.finish(iterates, times)
        rows = np.reshape(extras["_registrations"], (len(jobs), stack.count, 3)).copy()
        kept = {"registrations": rows.view(float).tolist(), "stack": described}
        images = {name: extras[name] for name in ("fused", "confidence")}
        return Outcome(result, chosen, images | {"_details": kept})

    return dataclasses.replace(job, finish=finish)
