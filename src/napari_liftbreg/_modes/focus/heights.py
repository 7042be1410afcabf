"""Refining an iterate, which has TV's staircase artefacts, to heights between the slices."""

import numpy as np

from .focus_volume import FocusVolume

# The constants were chosen by experiment on every other scene of the benchmark. These are the
# Gaussians for the sharpness and for the heights, in pixels, and the rounds of the final smoothing.
_WINDOW, _SMOOTHING, _ROUNDS = 1.2, 1.5, 2
# A peak more than this many samples from the iterate belongs to another surface, or is chance.
_MAX_CLIMB = 2
# The weight of the iterate, against the confidences of the peaks around a pixel.
_ITERATE_WEIGHT = 0.05
# Sharpness below this share of the peak is noise, whose logarithm would dominate the fit.
_MIN_PEAK_SHARE = 0.05
# A pixel more than this many samples from its surroundings is at an edge, and is not smoothed.
_EDGE_HEIGHT = 1.0


def _nearest_peak(
    sharpness: np.ndarray, values: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Climb from `start` to a peak of the sharpness, and return its position in samples.

    The position is the centre of a Gaussian through three samples (Nayar and Nakagawa, 1994), which
    need not be evenly spaced. The second array says where a peak was reached within `_MAX_CLIMB`.
    """

    def around(index: np.ndarray) -> list[np.ndarray]:
        indices = ((index + step).clip(0, len(sharpness) - 1)[None] for step in (-1, 0, 1))
        return [np.take_along_axis(sharpness, one, 0)[0] for one in indices]

    index = np.rint(start).astype(np.intp)
    for _ in range(_MAX_CLIMB):
        before, here, after = around(index)
        index += np.where(after > before, after > here, -1 * (before > here))
    before, here, after = around(index)
    # The logarithm is a parabola. Its slope is known halfway to either neighbour, and is 0 between.
    top, gaps = np.maximum(here, 1e-6), np.pad(np.diff(values), 1, "edge")
    below, above = gaps[index], gaps[index + 1]
    rise, fall = (-np.log((one / top).clip(_MIN_PEAK_SHARE, 1)) for one in (before, after))
    rise, fall = rise / below + 1e-9, fall / above + 1e-9
    offset = rise / (rise + fall) * (below + above) / 2 - below / 2
    is_inner = (index > 0) & (index < len(values) - 1)
    position = np.interp(values[index] + is_inner * offset, values, np.arange(len(values)))
    return position, here >= np.maximum(before, after)


def refine_heights(iterate: np.ndarray, focus_volume: FocusVolume) -> np.ndarray:
    """Move the iterate towards the nearest peaks of the sharpness, and smooth it up to its edges.

    The distances to the peaks are averaged over a Gaussian window, weighted by their confidence.
    """
    from scipy.ndimage import gaussian_filter

    samples = np.arange(len(focus_volume.values))
    start = np.interp(iterate, focus_volume.values, samples)
    sharpness = gaussian_filter(focus_volume.sharpness, _WINDOW, axes=(1, 2))
    peak, is_found = _nearest_peak(sharpness, focus_volume.values, start)
    weights = is_found * focus_volume.confidence
    change = gaussian_filter(weights * (peak - start), _SMOOTHING) / (
        gaussian_filter(weights, _SMOOTHING) + _ITERATE_WEIGHT
    )
    height = start + change
    for _ in range(_ROUNDS):
        smooth = gaussian_filter(height, _SMOOTHING)
        height += (smooth - height) * np.exp(-np.square((smooth - height) / _EDGE_HEIGHT))
    return np.interp(height, samples, focus_volume.values).astype(np.float32)
