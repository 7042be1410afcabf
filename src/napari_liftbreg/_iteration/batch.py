"""Combining the jobs of a batch's frames into one job."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from .._images.geometry import Geometry
from .._images.layout import Layout
from .job import Job, Outcome, Part


def stack_frames(images: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
    """Assemble one array for each frame into an array in the layout's shape.

    Axes that the arrays have beyond the layout's come last. Arrays that are not images, but hold
    figures of each frame, are stacked along a new first axis.
    """
    if images[0].shape[: len(layout.spatial_axes)] != layout.spatial_shape:
        return np.stack(images)
    if not layout.frame_axes:
        return images[0]
    extra_axes = images[0].shape[len(layout.spatial_axes) + (layout.channel_axis is not None) :]
    out = np.empty((*layout.shape, *extra_axes), images[0].dtype)
    for frame, image in enumerate(images):
        out[layout.frame_index(frame)] = image
    return out


def _join_in_shape(part: Part, shape: tuple[int, ...], images: list[np.ndarray]) -> np.ndarray:
    return part.join(images).reshape(shape)


def batch_job(jobs: Sequence[Job], layout: Layout, geometry: Geometry) -> Job:
    """Combine jobs of one part each, one for each frame, into a job for the whole batch.

    All frames follow the first job's schedule, but each takes its result from the step that suits
    it. The batch recommends the median of those steps, and stops early only when all its jobs
    would.
    """
    parts = []
    for frame, job in enumerate(jobs):
        region = layout.region(frame, 0)
        shape = tuple(part.stop - part.start for part in region)
        join = functools.partial(_join_in_shape, job.parts[0], shape)
        parts.append(job.parts[0]._replace(region=region, join=join))

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        frames = (iterates[:, *layout.frame_index(frame)] for frame in range(len(jobs)))
        outcomes = [job.finish(own, times) for job, own in zip(jobs, frames, strict=True)]
        extras = {
            name: stack_frames([one.extras[name] for one in outcomes], layout)
            for name in outcomes[0].extras
        }
        chosen = int(np.median([one.chosen for one in outcomes]))
        return Outcome(stack_frames([one.result for one in outcomes], layout), chosen, extras)

    def should_stop() -> bool:
        return all(job.should_stop() for job in jobs)

    bounds = min(job.bounds[0] for job in jobs), max(job.bounds[1] for job in jobs)
    combined_fields = {
        "shape": layout.shape,
        "parts": parts,
        "geometry": geometry,
        "bounds": bounds,
    }
    return dataclasses.replace(jobs[0], finish=finish, should_stop=should_stop, **combined_fields)  # type: ignore[arg-type]
