"""Range and noise level of a channel, undisturbed by hot pixels and missing data."""

from typing import NamedTuple

import numpy as np

_MAD_TO_SIGMA = 1.4826
LEAST_NOISE = 1e-3  # of the range; a clean image still needs a last step
_BLOCK = 8  # pixels in a row that are judged flat together
_TAIL_STRIDE = 29  # prime, so that it does not fall in step with rows


class Channel(NamedTuple):
    low: float
    high: float
    mean: float
    contrast: float
    noise: float

    @property
    def span(self) -> float:
        return self.high - self.low


def _median(values: np.ndarray) -> float:
    """Of those that are not NaN. NumPy's own selects two at once, which it cannot vectorise."""
    values = values[~np.isnan(values)]
    middle = values.size // 2
    values.partition(middle)
    return float(values[middle] + values[: middle + values.size % 2].max()) / 2


def _sorted_tails(values: np.ndarray, count: int) -> np.ndarray:
    """The `count` least values and the `count` greatest. A subset's tails bound the whole's."""
    subset = np.sort(values[:: max(1, min(_TAIL_STRIDE, values.size // (2 * count)))])
    low, high = subset[count - 1], subset[-count]
    ends = np.concatenate([values[(values < low) | (values > high)], [low, high] * count])
    ends.sort()
    return np.concatenate([ends[:count], ends[-count:]])


def _robust_range(values: np.ndarray) -> tuple[float, float]:
    """The extremes, less those that lie far outside all but a few values."""
    rank = round(min(max(0.001, 4 / values.size), 0.02) * (values.size - 1))
    ordered = _sorted_tails(values, rank + 1)
    least, low, high, most = ordered[[0, rank, rank + 1, -1]]
    if high > low:
        least = ordered[ordered.searchsorted(low - (high - low))]
        most = ordered[ordered.searchsorted(high + (high - low), "right") - 1]
    return float(least), float(most if most > least else least + (abs(least) or 1.0))


def _gaussian_noise(patches: np.ndarray) -> float:
    """From second differences in the plane, which cancel ramps and straight edges."""
    residual = patches
    for axis in [axis for axis in (3, 2, 1) if patches.shape[axis] >= 3][:2]:
        residual = np.diff(residual, 2, axis=axis) / 6**0.5
    size = np.abs(residual).ravel()
    blocks = size[: size.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    # Padding and saturated areas have no noise. If nearly all is flat, the rest is edges.
    noisy = (blocks > 1e-6).mean(axis=1) > 0.7
    size = blocks[noisy] if len(blocks) and noisy.mean() > 0.1 else size[np.isfinite(size)]
    if residual is patches or not size.size:
        return 0.0
    return _MAD_TO_SIGMA * _median(size)


def _noise_among_impulses(patches: np.ndarray) -> float:
    """The width of the central peak of the differences from a local median."""
    from scipy.ndimage import median_filter

    size = (1, 1, *(min(5, side) for side in patches.shape[2:]))
    residual = np.abs(patches - median_filter(np.nan_to_num(patches), size, mode="mirror"))
    residual = residual[np.isfinite(residual)]
    noise = _MAD_TO_SIGMA * _median(residual)
    for _ in range(5):
        noise = _MAD_TO_SIGMA * _median(residual[residual <= 3 * noise])
    return noise


def measure_channel(patches: np.ndarray, impulses: bool, noise: float | None) -> Channel:
    """The noise is measured unless it is given. Where it plays no part, give 0."""
    values = patches[np.isfinite(patches)]
    if not values.size:
        return Channel(0.0, 1.0, 0.5, 0.0, noise or LEAST_NOISE)
    low, high = _robust_range(values)
    if max(-low, high) > np.finfo(np.float32).max / 4:
        raise ValueError("The image's values are too large for float32 iterates. Scale it down.")
    span, values = high - low, values.clip(low, high, out=values)
    mean = float(values.mean())
    if noise is None:
        unit = (patches - mean) / span
        measured = _noise_among_impulses(unit) if impulses else _gaussian_noise(unit)
        noise = span * max(measured, LEAST_NOISE)
    return Channel(low, high, mean, float(values.std()), noise or span * LEAST_NOISE)
