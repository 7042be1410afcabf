"""The quadratic, truncated and absolute data terms of one frame and channel."""

import numpy as np

from ..._images.layout import as_zyx
from ..._lifting.labels import place_labels
from ..._runtime.compiling import float32
from ..._runtime.padding import padded_zeros
from ..._solvers.problem import AnalyticCost, Problem, QuadraticCost, uniform
from .settings import DenoiseSettings
from .statistics import Channel

_NO_CUTOFF = 1e15
_FARTHEST = 1e7  # ranges from the mean; squares must stay within float32
_CUTOFF_IN_NOISE, _LEAST_CUTOFF = 4.5, 0.16  # noise stays within the first, texture in the second


def cutoff_of(channel: Channel, settings: DenoiseSettings) -> float:
    return settings.cutoff or max(_CUTOFF_IN_NOISE * channel.noise, _LEAST_CUTOFF * channel.span)


def _best_truncated_constant(values: np.ndarray, low: float, high: float, cutoff: float) -> float:
    counts, edges = np.histogram(values, 256, (low - cutoff, high + cutoff))
    centres = (edges[:-1] + edges[1:]) / 2
    costs = (np.minimum(np.abs(centres[:, None] - centres), cutoff) ** 2 * counts).sum(axis=1)
    best = float(centres[costs.argmin()])
    for _ in range(10):
        near = values[np.abs(values - best) <= cutoff]
        best = float(near.mean(dtype=np.float64)) if near.size else best
    return best


def denoising_problem(
    image: np.ndarray,
    channel: Channel,
    settings: DenoiseSettings,
    tv_weights: np.ndarray | None = None,
) -> Problem:
    """`image` is (z, y, x), with NaN where it is missing."""
    offset, scale, term = channel.mean, channel.span, settings.data_term
    unit = padded_zeros(image.shape)
    with np.errstate(over="ignore"):
        centred = np.subtract(image, offset, out=unit if image.dtype == unit.dtype else None)
        np.divide(centred, scale, out=unit)
    known, values = uniform(image.shape), unit
    is_usual = -_FARTHEST < unit.min() <= unit.max() < _FARTHEST
    if not is_usual and (missing := np.isnan(unit.clip(-_FARTHEST, _FARTHEST, out=unit))).any():
        known, values = (~missing).astype(np.float32), unit[~missing]
        values = values if values.size else np.zeros(1, np.float32)
        unit[missing] = 0
    spacing = as_zyx(settings.spacing or (1.0,))
    # Pairwise sums along rows are exact enough, and far quicker than float64 throughout.
    mean = values.sum(axis=-1).sum(dtype=np.float64) / values.size
    start = float(np.median(values) if term == "absolute" else mean)
    if settings.labels is None:
        data = QuadraticCost(unit, known)
        return Problem(
            data, start, None, offset, scale, scale**2, tv_weights=tv_weights, spacing=spacing
        )

    labels = (place_labels(settings.labels, channel.low, channel.high) - offset) / scale
    cutoff, width = _NO_CUTOFF, float(np.diff(labels).mean())
    rise = width / 2 if term == "absolute" else width**2 / 4
    if term == "truncated":
        cutoff = min(cutoff_of(channel, settings) / scale, _FARTHEST)
        start = _best_truncated_constant(values, labels[0], labels[-1], cutoff)
        rise = min(width, cutoff) * cutoff / 4
    cost = AnalyticCost(unit, known, labels.astype(np.float32), float32(cutoff), term == "absolute")
    start, cost_scale = (
        float(np.clip(start, labels[0], labels[-1])),
        scale if cost.is_absolute else scale**2,
    )
    return Problem(
        cost,
        start,
        labels,
        offset,
        scale,
        cost_scale,
        cost_rise=rise,
        tv_weights=tv_weights,
        spacing=spacing,
    )
