"""From an iterate, which has terraces, to a height between the slices."""

import numpy as np

from .evidence import Evidence

# Chosen on every other scene of the benchmark.
_WINDOW, _SMOOTHING, _ROUNDS = 1.2, 1.5, 2  # the first two in pixels
_NEAR = 2  # samples; a peak further from the iterate is another surface's, or chance
_STAY = 0.05  # the iterate's own weight, beside confidences
_FOOT = 0.05  # of a peak; less is noise, whose logarithm would say too much
_JUMP = 1.0  # samples; a larger departure from the surroundings is an edge, and stays


def _nearest_peak(
    sharpness: np.ndarray, values: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Its place between the samples, by a Gaussian; and whether it lies close to the start."""

    def around(index: np.ndarray) -> list[np.ndarray]:
        places = ((index + step).clip(0, len(sharpness) - 1)[None] for step in (-1, 0, 1))
        return [np.take_along_axis(sharpness, one, 0)[0] for one in places]

    index = np.rint(start).astype(np.intp)
    for _ in range(_NEAR):
        before, here, after = around(index)
        index += np.where(after > before, after > here, -1 * (before > here))
    before, here, after = around(index)
    # The slopes of the logarithm halfway to either neighbour, between which it is level.
    top, gaps = np.maximum(here, 1e-6), np.pad(np.diff(values), 1, "edge")
    below, above = gaps[index], gaps[index + 1]
    rise, fall = (-np.log((one / top).clip(_FOOT, 1)) for one in (before, after))
    rise, fall = rise / below + 1e-9, fall / above + 1e-9
    offset = rise / (rise + fall) * (below + above) / 2 - below / 2
    is_inner = (index > 0) & (index < len(values) - 1)
    place = np.interp(values[index] + is_inner * offset, values, np.arange(len(values)))
    return place, here >= np.maximum(before, after)


def refined(iterate: np.ndarray, evidence: Evidence) -> np.ndarray:
    """Each pixel's own peak is believed as far as it stands out, and averaged along the surface."""
    from scipy.ndimage import gaussian_filter

    samples = np.arange(len(evidence.values))
    start = np.interp(iterate, evidence.values, samples)
    sharpness = gaussian_filter(evidence.sharpness, _WINDOW, axes=(1, 2))
    peak, is_found = _nearest_peak(sharpness, evidence.values, start)
    weights = is_found * evidence.confidence
    change = gaussian_filter(weights * (peak - start), _SMOOTHING) / (
        gaussian_filter(weights, _SMOOTHING) + _STAY
    )
    height = start + change
    for _ in range(_ROUNDS):
        smooth = gaussian_filter(height, _SMOOTHING)
        height += (smooth - height) * np.exp(-np.square((smooth - height) / _JUMP))
    return np.interp(height, samples, evidence.values).astype(np.float32)
