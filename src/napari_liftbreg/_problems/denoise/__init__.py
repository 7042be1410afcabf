"""Denoising of images, volumes and series that fit in memory."""

import dataclasses
from typing import Any

import numpy as np

from ..._layout import Layout, layout_of
from ..._lifting.labels import label_count
from ..._limits import halvings, output_bytes, readable_shape, require_memory, solver_bytes
from ..._monitor import report
from ..._settings import DenoiseSettings
from ..._source import Geometry, Source, as_source, read_floats
from ..job import Job, Outcome
from .plan import make_plan, with_labels
from .terms import denoising_problem

USUAL_STEPS = 12


def check_memory(layout: Layout, settings: DenoiseSettings, solved_at_once: int) -> None:
    given, steps = with_labels(settings).labels, settings.steps or USUAL_STEPS
    labels = label_count(given) if given else None

    def need(labels: int | None, steps: int) -> int:
        state = solver_bytes(solved_at_once, labels, layout.is_volume)
        return state + output_bytes(layout.size, steps)

    options = [
        (f"steps={shorter}" + (f" and labels={fewer}" if fewer else ""), need(fewer, shorter))
        for fewer in (halvings(labels, 2) if labels else [None])
        for shorter in halvings(steps, USUAL_STEPS)
    ]
    job = f"Denoising {readable_shape(layout.shape)} pixels in {steps} steps"
    remedy = "give a store to write to, so that the image is done in blocks"
    require_memory(need(labels, steps), job, options, remedy)


def output_geometry(source: Source, layout: Layout) -> Geometry:
    """A bare array's last axis of three or four channels is shown as colour."""
    colours = layout.channel_axis == len(layout.shape) - 1 >= 2 and layout.channels in (3, 4)
    return (
        source.geometry
        if source.geometry.scale
        else dataclasses.replace(source.geometry, rgb=colours)
    )


def denoise_job(image: Any, settings: DenoiseSettings) -> Job:
    source = as_source(image, "image")
    layout = layout_of(source, settings)
    check_memory(layout, settings, layout.size)
    report("reading")
    exact = np.float32 if np.can_cast(source.data.dtype, np.float32) else np.float64
    pixels = read_floats(source.data, exact)
    if np.isnan(pixels).all():
        raise ValueError("image has no finite pixel: all of it is NaN, inf or masked.")
    plan = make_plan(Source(pixels, source.geometry), layout, settings)
    parts = []
    for frame, channel in layout.planes():
        report("preparing")
        region = layout.region(frame, channel)
        plane = pixels[region].reshape(layout.solver_shape(region))
        parts.append((region, denoising_problem(plane, plan.channels[channel], plan.settings)))

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        result = np.empty(layout.shape, np.float32)
        for frame, channel in layout.planes():
            region, shares = layout.region(frame, channel), plan.blend(channel, len(times))
            blended = sum(shares[k] * iterates[k][region] for k in np.flatnonzero(shares))
            image, shape = pixels[region], layout.solver_shape(region)
            plane = plan.result(np.reshape(blended, shape), image.reshape(shape), channel)
            result[region] = plane.reshape(image.shape)
        return Outcome(result, plan.recommended(len(times)))

    geometry = output_geometry(source, layout)
    return Job(
        plan.settings, layout.shape, parts, geometry, finish, pixels.astype("f4", copy=False)
    )
