"""One job from those of a batch's frames."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from .._images.geometry import Geometry
from .._images.layout import Layout
from .job import Job, Outcome, Part


def stacked(images: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
    """One image for each frame. Axes that they have beyond the layout's come last."""
    if images[0].shape[: len(layout.spatial_axes)] != layout.spatial_shape:
        return np.stack(images)  # no images, but figures of each frame
    if not layout.frame_axes:
        return images[0]
    further = images[0].shape[len(layout.spatial_axes) + (layout.channel_axis is not None) :]
    out = np.empty((*layout.shape, *further), images[0].dtype)
    for frame, image in enumerate(images):
        out[layout.frame_index(frame)] = image
    return out


def _framed(part: Part, shape: tuple[int, ...], images: list[np.ndarray]) -> np.ndarray:
    return part.join(images).reshape(shape)


def batched(jobs: Sequence[Job], layout: Layout, geometry: Geometry) -> Job:
    """Each job has one part. All follow the first one's schedule, and end where suits each."""
    parts = []
    for frame, job in enumerate(jobs):
        region = layout.region(frame, 0)
        shape = tuple(part.stop - part.start for part in region)
        join = functools.partial(_framed, job.parts[0], shape)
        parts.append(job.parts[0]._replace(region=region, join=join))

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        frames = (iterates[:, *layout.frame_index(frame)] for frame in range(len(jobs)))
        each = [job.finish(own, times) for job, own in zip(jobs, frames, strict=True)]
        extras = {
            name: stacked([one.extras[name] for one in each], layout) for name in each[0].extras
        }
        chosen = int(np.median([one.chosen for one in each]))
        return Outcome(stacked([one.result for one in each], layout), chosen, extras)

    def has_passed_best() -> bool:
        return all(job.has_passed_best() for job in jobs)

    bounds = min(job.bounds[0] for job in jobs), max(job.bounds[1] for job in jobs)
    whole = {"shape": layout.shape, "parts": parts, "geometry": geometry, "bounds": bounds}
    return dataclasses.replace(jobs[0], finish=finish, has_passed_best=has_passed_best, **whole)  # type: ignore[arg-type]
