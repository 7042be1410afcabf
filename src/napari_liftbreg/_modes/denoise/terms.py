"""The quadratic, truncated and absolute data terms of one frame and channel."""

import numpy as np

from ..._images.layout import as_zyx
from ..._lifting.labels import place_labels
from ..._runtime.compiling import float32
from ..._runtime.padding import padded_zeros
from ..._solvers.problem import AnalyticCost, Problem, QuadraticCost, uniform
from .settings import DenoiseSettings
from .statistics import Channel

# A cutoff that no difference reaches, for the terms that have none.
_NO_CUTOFF = 1e15
# Values are clipped to this many ranges from the mean, so that their squares fit in float32.
_MAX_MAGNITUDE = 1e7
# The default cutoff is this multiple of the noise level, which keeps noise within it, but at least
# this share of the range, which keeps texture within it.
_CUTOFF_IN_NOISE, _MIN_CUTOFF = 4.5, 0.16


def cutoff_of(channel: Channel, settings: DenoiseSettings) -> float:
    """Return the truncated term's cutoff in the image's units, as given or by default."""
    return settings.cutoff or max(_CUTOFF_IN_NOISE * channel.noise, _MIN_CUTOFF * channel.span)


def _best_truncated_constant(values: np.ndarray, low: float, high: float, cutoff: float) -> float:
    """Return the constant c that minimises Σ min(|value − c|, cutoff)².

    The best bin of a histogram is refined by mean shift with a flat kernel.
    """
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
    """Make the problem for an image f of shape (z, y, x), with NaN where it is missing.

    The data term penalises (u − f)², min(|u − f|, cutoff)² or |u − f|, and is 0 at missing pixels.
    The solver sees (f − mean) / span, with the channel's mean and span, and starts from the best
    constant image. The problem is lifted if the settings have labels.
    """
    offset, scale, term = channel.mean, channel.span, settings.data_term
    normalized = padded_zeros(image.shape)
    with np.errstate(over="ignore"):
        centred = np.subtract(
            image, offset, out=normalized if image.dtype == normalized.dtype else None
        )
        np.divide(centred, scale, out=normalized)
    known, values = uniform(image.shape), normalized
    is_in_range = -_MAX_MAGNITUDE < normalized.min() <= normalized.max() < _MAX_MAGNITUDE
    if (
        not is_in_range
        and (
            missing := np.isnan(normalized.clip(-_MAX_MAGNITUDE, _MAX_MAGNITUDE, out=normalized))
        ).any()
    ):
        known, values = (~missing).astype(np.float32), normalized[~missing]
        values = values if values.size else np.zeros(1, np.float32)
        normalized[missing] = 0
    spacing = as_zyx(settings.spacing or (1.0,))
    # Pairwise sums along rows are exact enough, and far quicker than float64 throughout.
    mean = values.sum(axis=-1).sum(dtype=np.float64) / values.size
    start = float(np.median(values) if term == "absolute" else mean)
    if settings.labels is None:
        data = QuadraticCost(normalized, known)
        return Problem(
            data, start, None, offset, scale, scale**2, tv_weights=tv_weights, spacing=spacing
        )

    labels = (place_labels(settings.labels, channel.low, channel.high) - offset) / scale
    cutoff, width = _NO_CUTOFF, float(np.diff(labels).mean())
    rise = width / 2 if term == "absolute" else width**2 / 4
    if term == "truncated":
        cutoff = min(cutoff_of(channel, settings) / scale, _MAX_MAGNITUDE)
        start = _best_truncated_constant(values, labels[0], labels[-1], cutoff)
        rise = min(width, cutoff) * cutoff / 4
    cost = AnalyticCost(
        normalized, known, labels.astype(np.float32), float32(cutoff), term == "absolute"
    )
    start = float(np.clip(start, labels[0], labels[-1]))
    cost_scale = scale if cost.is_absolute else scale**2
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
