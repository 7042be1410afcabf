"""Preparing the job for a data term that the user gives as a stack of cost images."""

import dataclasses
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.layout import Layout, as_zyx, spacing_of, with_batch
from ..._images.source import Source, as_source, read_floats
from ..._iteration.batch import batch_job
from ..._iteration.job import Job, Outcome, single_part
from ..._iteration.sampled import sampled_bytes, sampled_problem
from ..._iteration.schedule import with_schedule
from ..._iteration.stopping import EarlyStopping
from ..._lifting.labels import label_count, labels_within
from ..._runtime.memory import halvings, readable_shape, require_memory
from ..._runtime.monitor import report
from ..._settings.kinds import increasing_numbers
from .settings import SolveSettings

# By default there are this many labels, which puts one between the local minima of most costs at a
# bearable price in time and memory.
_LABELS = 9
# On matching costs, this tolerance gives flat regions and clear outlines.
_TOL = 0.01
# With this growth, about a dozen steps span the scales of an image.
_GROWTH = 1.6
# The number of steps that the memory estimate assumes, before the schedule is known.
_USUAL_STEPS = 16
# The time of the last step is estimated from about this many pixels.
_SAMPLED_PIXELS = 100_000


def _check_memory(source: Source, settings: SolveSettings) -> None:
    """Raise if the run would not fit in memory, and suggest labels and steps that would."""
    samples, *shape = source.shape
    labels, steps = label_count(settings.labels or _LABELS), settings.steps or _USUAL_STEPS

    def bytes_needed(labels: int, steps: int) -> int:
        return sampled_bytes(tuple(shape), samples, 4, labels, steps)

    options = [
        (f"labels={fewer} and steps={shorter}", bytes_needed(fewer, shorter))
        for fewer in halvings(labels, 2)
        for shorter in halvings(steps, _USUAL_STEPS)
    ]
    job = f"A cost of shape {readable_shape(source.shape)} with {labels} labels and {steps} steps"
    require_memory(
        bytes_needed(labels, steps), job, options, "use fewer values, or a part of the image"
    )


def _read_cost(source: Source) -> tuple[np.ndarray, float]:
    """Read the cost as float32 (values, z, y, x), with each pixel's minimum subtracted.

    The sum of the minima is returned too.
    """
    shape = as_zyx(source.shape[1:])
    data = source.data.compute() if hasattr(source.data, "compute") else source.data
    lowest = np.full(shape, np.nan)
    for j in range(source.shape[0]):
        report("reading")
        lowest = np.fmin(lowest, read_floats(data[j]).reshape(shape))
    if np.isnan(lowest).all():
        raise ValueError("cost has no finite value.")
    cost = np.empty((source.shape[0], *shape), np.float32)
    for j, image in enumerate(cost):
        report("reading")
        image[:] = read_floats(data[j]).reshape(shape) - lowest
    # An unknown cost is the pixel's worst, so a pixel without any is left to its neighbours.
    worst = np.nan_to_num(np.fmax.reduce(cost), nan=0)
    for image in cost:
        np.copyto(image, worst, where=np.isnan(image))
    return cost, float(np.nansum(lowest))


def _overfitting_time(cost: np.ndarray, values: np.ndarray) -> float | None:
    """Estimate the flow time at which single pixels begin to follow their own cost.

    With v(x) the value of least cost at x, and x' the next pixel in the row, it is

        Σ |v(x') − v(x)| / Σ ρ(x, v(x'))

    which is the TV that is saved if pixels take their neighbours' values, over what that costs. For
    ROF it comes to 1.1 / σ, where σ is the noise's standard deviation. It is None if the cost is 0.
    """
    rows = cost.reshape(len(cost), -1, cost.shape[-1])
    rows = rows.swapaxes(1, 2) if rows.shape[2] == 1 else rows
    rows = rows[:, :: max(1, rows[0].size // _SAMPLED_PIXELS)]
    best = rows.argmin(axis=0)
    swap_cost = np.take_along_axis(rows[:, :, :-1], best[None, :, 1:], axis=0).sum(dtype=np.float64)
    return float(np.abs(np.diff(values[best])).sum() / swap_cost) if swap_cost > 0 else None


def cost_layout(source: Source, settings: SolveSettings) -> Layout:
    """Return the layout of a cost stack, in which the axis of the values is the channel axis."""
    layout = with_batch(source, source.time_axis or None, 0, len(settings.spacing or "yx"))
    if not 1 <= len(layout.spatial_axes) <= 3:
        raise ValueError(
            f"cost has shape {source.shape}. It must be one image for each value, "
            "as (values, y, x) or (values, z, y, x)."
        )
    return layout


def cost_volume_job(cost: Any, values: Any, settings: SolveSettings) -> Job:
    """Make the job for a cost stack, in which each frame is a problem of its own."""
    source = as_source(cost, "cost")
    samples, layout = np.array(increasing_numbers("values", values)), cost_layout(source, settings)
    settings = settings.with_defaults(spacing=spacing_of(source.geometry, layout))
    frames = (Source(source.data[layout.frame_index(frame)]) for frame in range(layout.frames))
    jobs = [_frame_job(frame, samples, settings) for frame in frames]
    return batch_job(jobs, layout.without(0), source.geometry.for_scalar_map(0))


def _frame_job(source: Source, samples: np.ndarray, settings: SolveSettings) -> Job:
    """Make one frame's job, whose step is chosen by early stopping unless a weight is given."""
    shape = source.shape[1:]
    if len(samples) != source.shape[0]:
        raise ValueError(
            f"cost holds {source.shape[0]} images along its first axis, but values has "
            f"{len(samples)} entries. Give one value for each image."
        )
    if settings.spacing is not None and len(settings.spacing) != len(shape):
        raise ValueError(f"spacing must have {len(shape)} values, one for each axis of the image.")
    has_given_weight = settings.weight is not None
    settings = settings.with_defaults(labels=min(_LABELS, len(samples)), tol=_TOL)
    assert settings.labels is not None
    labels = labels_within(settings.labels, samples[0], samples[-1], "values")
    _check_memory(source, settings)

    volume, floor = _read_cost(source)
    spacing = settings.spacing or (1.0,)
    problem, contrast = sampled_problem(volume, samples, labels, spacing=as_zyx(spacing))
    problem = dataclasses.replace(problem, cost_floor=problem.cost_floor + floor / contrast)
    unit_time = problem.scale / contrast
    best = (_overfitting_time(volume, samples) or unit_time) / min(spacing)
    first = min(unit_time / min(spacing) / min(max(shape), 600), best / 50)
    settings = with_schedule(settings, first, best, _GROWTH)

    stopping = EarlyStopping(volume, samples)
    part = single_part(shape, problem)[0]._replace(on_step=lambda images: stopping.add(images[0]))

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        chosen = len(times) - 1 if has_given_weight else stopping.best
        return Outcome(iterates[chosen].copy(), chosen)

    return Job(
        settings,
        shape,
        [part],
        Geometry(),
        finish,
        bounds=(labels[0], labels[-1]),
        should_stop=lambda: stopping.should_stop,
    )
