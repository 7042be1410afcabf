"""Preparing the job for an image, volume or series that is denoised in memory."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.layout import Layout, layout_of, with_spacing
from ..._images.source import Doubt, Source, as_source, read_floats
from ..._iteration.job import Job, Outcome, Part
from ..._lifting.labels import label_count
from ..._runtime.memory import (
    halvings,
    jobs_that_fit,
    output_bytes,
    readable_shape,
    require_memory,
    solver_bytes,
)
from ..._runtime.monitor import report
from ..._runtime.parallel import parallel_map
from ..._runtime.team import teams_that_fit
from .groups import groups_of
from .measurements import Measurements
from .movie.spans import layers_shape, refine_span, spans_of
from .planning import make_plan, with_default_labels
from .result import frame_result
from .settings import DenoiseSettings

# The number of steps that the memory estimate assumes. Default runs take 8 to 12.
USUAL_STEPS = 12


def check_memory(layout: Layout, settings: DenoiseSettings, problems_at_once: int) -> None:
    """Raise if the outputs and that many solvers would not fit, and suggest settings that would."""
    given, steps = with_default_labels(settings).labels, settings.steps or USUAL_STEPS
    steps = steps if settings.keep == "steps" else 0
    labels = label_count(given) if given else None
    is_temporal = layout.is_movie and settings.temporal is not False
    movie_bytes = 4 * math.prod(layers_shape(layout)) if is_temporal else 0

    def bytes_needed(labels: int | None, steps: int) -> int:
        state = problems_at_once * solver_bytes(layout.spatial_shape, labels)
        return state + output_bytes(layout.size, steps) + movie_bytes

    options = [
        (
            f"steps={shorter}" + (f" and labels={fewer}" if fewer else ""),
            bytes_needed(fewer, shorter),
        )
        for fewer in (halvings(labels, 2) if labels else [None])
        for shorter in halvings(steps, USUAL_STEPS)
    ]
    job = f"Denoising {readable_shape(layout.shape)} pixels in {steps} steps"
    remedy = "give a store to write to, so that the image is done in blocks"
    require_memory(bytes_needed(labels, steps), job, options, remedy)


def output_geometry(source: Source, layout: Layout, spacing: tuple[float, ...] | None) -> Geometry:
    """Return the geometry of the outputs.

    Those of a layer keep its geometry, so that they lie on it in the viewer. For a file, a
    `spacing` that the user gives replaces the file's own pixel size.
    """
    geometry = source.geometry
    if geometry.scale and not geometry.appearance.layer:
        return with_spacing(geometry, layout, spacing)
    return dataclasses.replace(geometry, rgb=source.shows_as_colour(layout.channel_axis))


def denoise_job(image: Any, settings: DenoiseSettings) -> Job:
    """Read the image, plan the run, and make one part for each frame and group of channels."""
    source = as_source(image, "image")
    layout = layout_of(source, settings)
    check_memory(layout, settings, layout.frames * layout.channels)
    report("reading")
    dtype = np.float32 if np.can_cast(source.data.dtype, np.float32) else np.float64
    pixels = read_floats(source.data, dtype)
    notes = tuple(one for one in source.notes if not isinstance(one, Doubt))  # the run has warned
    plan = make_plan(dataclasses.replace(source, data=pixels, notes=notes), layout, settings)
    groups = groups_of(layout, bool(plan.settings.color))
    pieces = [(group, group.region(frame)) for frame in range(layout.frames) for group in groups]
    parts, paddings = [], []
    for group, region in pieces:
        report("preparing")
        join = functools.partial(group.join, shape=pixels[region].shape)
        measured = plan.measurements(pixels[region], group)
        problems = plan.problems(measured.planes, group)
        parts.append(Part(region, problems, join, restore=measured.padding.restore))
        paddings.append(measured.padding)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        """Blend and refine the iterates as planned, or take the last one at a given weight."""
        if plan.manual:
            return Outcome(iterates[-1].copy(), len(times) - 1)
        result = np.empty(layout.shape, np.float32)
        layers = np.empty(layers_shape(layout) if plan.is_temporal else 0, np.float32)

        def write_result(number: int) -> None:
            (group, region), padding = pieces[number], paddings[number]
            weighted = zip(plan.blend(group, len(times)), iterates, strict=True)
            blended = sum(
                share * group.split(one[region]) for share, one in weighted if share.any()
            )
            measured = Measurements(padding.remove(group.split(pixels[region])), padding)
            own = frame_result(plan, padding.remove(np.asarray(blended)), measured, group)
            if plan.is_temporal:
                layers[:, number // len(groups), group.channels] = own.layers()
            else:
                result[region] = group.join(own.restored(), result[region].shape)

        at_once = teams_that_fit(math.prod(layout.spatial_shape))
        parallel_map(write_result, range(len(pieces)), at_once)
        if plan.is_temporal:
            spans = spans_of(layout, bool(plan.settings.color))
            refine = functools.partial(
                refine_span, layers=layers, noises=plan.frame_noises, result=result
            )
            parallel_map(refine, spans, jobs_that_fit(max(span.peak_bytes for span in spans)))
        return Outcome(result, plan.recommended(len(times)))

    geometry = output_geometry(source, layout, settings.spacing)
    return Job(
        plan.settings, layout.shape, parts, geometry, finish, pixels.astype("f4", copy=False)
    )
