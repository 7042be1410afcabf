"""Running the frames of a batch one after the other, so that only their results stay in memory."""

import dataclasses
from collections import deque
from collections.abc import Callable
from typing import cast

import numpy as np

from .._images.geometry import Geometry
from .._images.layout import Layout
from .._runtime.frame_messages import for_each_frame
from .._runtime.monitor import Forwarder, current_listener, listening
from .batch import make_frame_job, stack_outcomes
from .job import Job, Outcome
from .run import Run
from .scale_space import ScaleSpace


class _WithoutProgress(Forwarder):
    """Passes on all but the progress of a frame's steps, which would hide that of the frames."""

    def progress(self, done: int, total: int, unit: str) -> None:
        pass


def run_frames_in_turn[Space: ScaleSpace](
    frame_job: Callable[[int], Job],
    layout: Layout,
    geometry: Geometry,
    space_type: type[Space],
) -> Space:
    """Return the results that `batch_job` would give, for jobs that keep no steps.

    The settings are those of the first frame. At least one frame must not be empty.
    """
    first: list[Space] = []
    starts = np.zeros(layout.frames, np.float32)
    names = [name for name in space_type._IMAGES if name not in ScaleSpace._IMAGES]

    def run_frame(frame: int) -> Outcome | None:
        current_listener().progress(frame, layout.frames, "frame")
        if (job := make_frame_job(frame_job, frame)) is None:
            return None
        with listening(_WithoutProgress()):
            run = Run(lambda _: job, (), job.settings, space_type)
            deque(run.steps(), maxlen=0)
            space = cast(Space, run.space())
        first[:] = first or [space]
        starts[frame] = space.start.flat[0]
        return Outcome(space.result, space.chosen, {name: getattr(space, name) for name in names})

    outcomes = for_each_frame(run_frame, layout.frames)
    current_listener().progress(layout.frames, layout.frames, "frame")
    chosen = int(np.median([one.chosen for one in outcomes if one]))
    result, _, extras = stack_outcomes(outcomes, chosen, layout)
    sizes = [size if axis in layout.frame_axes else 1 for axis, size in enumerate(layout.shape)]
    return dataclasses.replace(
        first[0],
        iterates=np.empty((0, *layout.shape), np.float32),
        start=np.broadcast_to(starts.reshape(sizes), layout.shape),
        result=result,
        chosen=chosen,
        _geometry=geometry,
        **extras,
    )
