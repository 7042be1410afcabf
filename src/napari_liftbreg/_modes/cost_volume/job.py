"""Preparing the job for a data term that the user gives as a stack of cost images."""

import dataclasses
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.layout import Layout, as_zyx, spacing_of, with_batch
from ..._images.source import Source, as_source, read_floats
from ..._iteration.batch import batch_job
from ..._iteration.job import EmptyFrameError, Job, Outcome, single_part
from ..._iteration.sampled import sampled_bytes, sampled_problem, with_tolerances
from ..._iteration.schedule import decide_schedule
from ..._iteration.stopping import choose_by_score, should_stop
from ..._iteration.validation import CrossValidation, neighbour_pairs, sample_pixels
from ..._lifting.labels import label_count, labels_within
from ..._runtime.decisions import decide
from ..._runtime.memory import halvings, readable_shape, require_memory
from ..._runtime.monitor import report, warn
from ..._settings.kinds import increasing_numbers
from .settings import SolveSettings

# By default there are this many labels, which puts one between the local minima of most costs at a
# bearable price in time and memory.
_LABELS = 9
# The result is an iterate as it is, chosen by its score, so the gap is tighter than in other modes.
_TOL = 0.005
# With this growth, about a dozen steps span the scales of an image.
_GROWTH = 1.6
# The number of steps that the memory estimate assumes, before the schedule is known.
_USUAL_STEPS = 16
# The time of the last step is estimated from about this many pixels.
_SAMPLED_PIXELS = 30_000
# A penalty of this many times the greatest other cost forbids a value as well as any higher one.
_ENOUGH_PENALTY = 10.0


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
        raise EmptyFrameError("cost has no finite value.")
    cost = np.empty((source.shape[0], *shape), np.float32)
    for j, image in enumerate(cost):
        report("reading")
        image[:] = read_floats(data[j]).reshape(shape) - lowest
    # An unknown cost is the pixel's worst, so a pixel without any is left to its neighbours.
    worst = np.nan_to_num(np.fmax.reduce(cost), nan=0)
    for image in cost:
        np.copyto(image, worst, where=np.isnan(image))
    return cost, float(np.nansum(lowest))


def _lower_penalty(cost: np.ndarray) -> None:
    """Lower in place a penalty that forbids values, to what is enough for that.

    A penalty is one level far above all other costs. It says nothing of their strength, but would
    set the schedule, the scores and the solver's tolerance.
    """
    top = float(cost.max())
    other = max(float(image.max(where=image < top / 2, initial=0)) for image in cost)
    if 0 < (enough := _ENOUGH_PENALTY * other) < top / 2:
        np.minimum(cost, enough, out=cost)
        evidence = f"no other cost is more than {other:.3g} above its pixel's least"
        decide("Penalty", f"lowered from {top:.3g} to {enough:.3g}", evidence, "weight")


def _extent(mask: np.ndarray) -> int:
    """Return the largest number of a (z, y, x) mask's planes, rows or columns that it touches."""
    return max(1, *(int(mask.any(axis=others).sum()) for others in ((1, 2), (0, 2), (0, 1))))


def _overfitting_time(
    cost: np.ndarray, values: np.ndarray, is_informative: np.ndarray
) -> float | None:
    """Estimate the flow time at which single pixels begin to follow their own cost.

    With v(x) the value of least cost at x, and x' a neighbour of x in the plane, it is

        Σ |v(x') − v(x)| / Σ ρ(x, v(x'))

    which is the TV that is saved if pixels take their neighbours' values, over what that costs. For
    ROF it comes to 1.1 / σ, where σ is the noise's standard deviation. It is None if the cost is 0.
    """
    pixels, saved_tv, swap_cost = sample_pixels(is_informative, _SAMPLED_PIXELS), 0.0, 0.0
    for axis in (1, 2):
        here, there = neighbour_pairs(pixels, is_informative, axis, 1)
        own, other = cost[:, *here].argmin(axis=0), cost[:, *there].argmin(axis=0)
        saved_tv += 2 * float(np.abs(values[own] - values[other]).sum())
        swap_cost += float((cost[other, *here] + cost[own, *there]).sum(dtype=np.float64))
    return saved_tv / swap_cost if swap_cost > 0 else None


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

    def frame_job(frame: int) -> Job:
        return _frame_job(Source(source.data[layout.frame_index(frame)]), samples, settings)

    return batch_job(frame_job, layout.without(0), source.geometry.for_scalar_map(0))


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
    may_stop_early = not has_given_weight and settings.steps is None
    settings = with_tolerances(settings.with_defaults(labels=min(_LABELS, len(samples))), _TOL)
    assert settings.labels is not None
    labels = labels_within(settings.labels, samples[0], samples[-1], "values")
    _check_memory(source, settings)

    volume, floor = _read_cost(source)
    if not has_given_weight:
        _lower_penalty(volume)
    spacing = settings.spacing or (1.0,)
    problem, contrast = sampled_problem(volume, samples, labels, spacing=as_zyx(spacing))
    problem = dataclasses.replace(problem, cost_floor=problem.cost_floor + floor / contrast)
    is_informative = volume.max(axis=0) > 0
    if not is_informative.any():
        warn("The cost is the same for all values at every pixel, so the result means nothing.")
    # The contrast is a mean over all pixels, in which flat ones such as a margin must not count.
    unit_time = problem.scale / contrast * (float(is_informative.mean()) or 1.0)
    overfitting = _overfitting_time(volume, samples, is_informative)
    best = (overfitting or unit_time) / min(spacing)
    first = min(unit_time / min(spacing) / min(_extent(is_informative), 600), best / 50)
    evidence = (
        "it ends where single pixels would follow their own cost"
        if overfitting
        else "neighbours agree on the best value, so it is scaled to the contrast of the cost"
    )
    settings = decide_schedule(settings, first, best, _GROWTH, evidence=evidence)
    planned_steps, validation = (
        settings.steps or 1,
        CrossValidation(volume, samples, is_informative),
    )
    scores: list[float] = []
    part = single_part(shape, problem)[0]._replace(
        on_step=lambda images: scores.append(validation.score(images[0]))
    )

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        steps = len(times)
        chosen = steps - 1 if has_given_weight else choose_by_score(scores[:steps], planned_steps)
        return Outcome(iterates[chosen].copy(), chosen)

    return Job(
        settings,
        shape,
        [part],
        Geometry(),
        finish,
        bounds=(labels[0], labels[-1]),
        should_stop=lambda: may_stop_early and should_stop(scores),
        is_blank=not is_informative.any(),
    )
