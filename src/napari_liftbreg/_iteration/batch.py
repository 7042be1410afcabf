"""Combining the jobs of a batch's frames into one job."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from .._images.geometry import Geometry
from .._images.layout import Layout, Region
from .._runtime.frame_messages import for_each_frame
from .._runtime.monitor import warn
from .job import EmptyFrameError, Job, Outcome, Part
from .schedule import flow_times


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


class _Frame:
    """One frame's job in a batch, with the step at which a run of it alone would end."""

    def __init__(self, job: Job, region: Region) -> None:
        self.job, self._region = job, region
        self._steps_taken = 0
        self.last_step: int | None = None  # until it has been reached

    @property
    def part(self) -> Part:
        """The job's only part, in its place in the batch and with its own schedule."""
        problems = self.job.parts[0].problems
        return Part(self._region, problems, self._join, self._on_step, self.job.settings)

    def finish(self, iterates: np.ndarray, added: int) -> Outcome:
        """Return the outcome of the frame's own steps, and of so many `added` ones."""
        own, settings = iterates[: (self.last_step or len(iterates)) + added], self.job.settings
        assert settings.weight and settings.growth
        return self.job.finish(own, flow_times(settings.weight, settings.growth, len(own)))

    def _join(self, images: list[np.ndarray]) -> np.ndarray:
        shape = tuple(axis.stop - axis.start for axis in self._region)
        return self.job.parts[0].join(images).reshape(shape)

    def _on_step(self, images: list[np.ndarray]) -> None:
        self.job.parts[0].on_step(images)
        self._steps_taken += 1
        is_over = self._steps_taken == self.job.settings.steps or self.job.should_stop()
        if is_over and self.last_step is None:
            self.last_step = self._steps_taken


def make_frame_job(frame_job: Callable[[int], Job], frame: int) -> Job | None:
    """Return a frame's job, or None with a warning if the frame is empty."""
    try:
        return frame_job(frame)
    except EmptyFrameError as error:
        warn(f"A frame's result is NaN, because its {error}")
        return None


def _make_frames(frame_job: Callable[[int], Job], layout: Layout) -> dict[int, _Frame]:
    """Make the frames' jobs, by their numbers. Empty frames are left out, with a warning."""
    empty = []

    def unless_all_empty(index: int) -> Job:
        try:
            return frame_job(index)
        except EmptyFrameError as error:
            empty.append(index)
            if len(empty) == layout.frames:
                raise ValueError(*error.args) from None
            raise

    jobs = for_each_frame(lambda index: make_frame_job(unless_all_empty, index), layout.frames)
    return {index: _Frame(job, layout.region(index, 0)) for index, job in enumerate(jobs) if job}


def _constant_part(region: Region, value: float) -> Part:
    return Part(region, [], lambda _: np.array(value, np.float32))


def stack_outcomes(outcomes: list[Outcome | None], chosen: int, layout: Layout) -> Outcome:
    """Assemble the frames' outcomes. An empty frame has none: its result is NaN, and the rest 0."""
    model = next(one for one in outcomes if one is not None)
    extras = {name: np.zeros_like(image) for name, image in model.extras.items()}
    filled = [one or Outcome(np.full_like(model.result, np.nan), 0, extras) for one in outcomes]
    extras = {name: stack_frames([one.extras[name] for one in filled], layout) for name in extras}
    return Outcome(stack_frames([one.result for one in filled], layout), chosen, extras)


def batch_job(frame_job: Callable[[int], Job], layout: Layout, geometry: Geometry) -> Job:
    """Make a job of one part for each frame, and combine them into a job for the whole batch.

    Each frame follows its own schedule, and takes its result from the steps that it would have
    taken alone. The batch goes on until its last frame has ended, and recommends the median of the
    chosen steps. Its other settings are those of the first frame. Blank frames have no say in this.
    """
    frames = _make_frames(frame_job, layout)
    leading = {index: one for index, one in frames.items() if not one.job.is_blank} or frames
    jobs = [frame.job for frame in leading.values()]

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        # Steps that the user has added after the batch's end are added to every frame.
        added = len(times) - max(frame.last_step or len(times) for frame in leading.values())

        def finish_frame(index: int) -> Outcome | None:
            if index not in frames:
                return None
            return frames[index].finish(iterates[:, *layout.frame_index(index)], added)

        outcomes = for_each_frame(finish_frame, layout.frames)
        chosen = [one.chosen for index, one in enumerate(outcomes) if one and index in leading]
        return stack_outcomes(outcomes, int(np.median(chosen)), layout)

    steps = max(job.settings.steps or 1 for job in jobs)
    bounds = min(job.bounds[0] for job in jobs), max(job.bounds[1] for job in jobs)
    empty = (layout.region(index, 0) for index in range(layout.frames) if index not in frames)
    parts = [frame.part for frame in frames.values()]
    parts += [_constant_part(region, bounds[0]) for region in empty]
    return dataclasses.replace(
        jobs[0],
        settings=dataclasses.replace(jobs[0].settings, steps=steps),
        shape=layout.shape,
        parts=parts,
        geometry=geometry,
        finish=finish,
        bounds=bounds,
        should_stop=lambda: all(frame.last_step for frame in leading.values()),
    )
