"""Hot and dead pixels: single pixels that lie far beyond all their neighbours.

Optics spread light over several pixels, so no specimen makes them. They would pass for very strong
noise, and make the filters ring. They are therefore hidden from both, and keep their own values.
"""

import math

import numpy as np

_OFFSETS = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
# A hot pixel's excess is this many times the spread of its neighbours. A spot of light has less,
# if the optics blur it by a deviation of 0.55 pixels or more.
_OVER_SPREAD = 5.0
# It is also this many times the excess that 3 % of the pixels have, and that the median peak
# has. Either is about ten deviations of Gaussian noise. The second tells among sparse photons.
_OVER_RARE, _OVER_MEDIAN = 9.0, 10.0
_ENOUGH_PIXELS = 30_000  # for those two figures


def _neighbours(volume: np.ndarray, places: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return each place's eight neighbours in its slice, sorted. Borders are mirrored."""
    *others, y, x = places

    def mirrored(index: np.ndarray, size: int) -> np.ndarray:
        return np.asarray(size - 1 - np.abs(size - 1 - np.abs(index)))

    height, width = volume.shape[-2:]
    values = [volume[*others, mirrored(y + a, height), mirrored(x + b, width)] for a, b in _OFFSETS]
    return np.sort(np.stack(values, axis=-1))


def _excess(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return how far values lie beyond all their neighbours but one, which may be hot as well."""
    return np.asarray(np.maximum(values - neighbours[:, -2], neighbours[:, 1] - values))


def least_excess(patches: np.ndarray) -> float:
    """Return the excess from which a pixel of this channel counts as hot. It may be infinite."""
    if min(patches.shape[-2:]) < 3:
        return math.inf
    chosen = np.arange(0, patches.size, patches.size // _ENOUGH_PIXELS | 1)
    places = np.unravel_index(chosen, patches.shape)
    excess = _excess(patches[places], _neighbours(patches, places))
    excess = excess[np.isfinite(excess)]
    if not (excess > 0).any():
        return math.inf
    rare, median = np.quantile(excess, 0.97), np.median(excess[excess > 0])
    return float(max(_OVER_RARE * rare, _OVER_MEDIAN * median))


def _find_singles(volume: np.ndarray, threshold: float) -> tuple[np.ndarray, ...]:
    """Return the indices of the hot pixels that have at most one hot neighbour."""
    is_candidate = np.zeros(volume.shape, bool)
    if min(volume.shape[-2:]) >= 3 and math.isfinite(threshold):
        is_jump = np.abs(np.diff(volume)) > threshold
        is_candidate[..., 1:] = is_jump
        is_candidate[..., :-1] |= is_jump
    places = np.unravel_index(np.flatnonzero(is_candidate), volume.shape)
    neighbours = _neighbours(volume, places)
    excess, spread = _excess(volume[places], neighbours), neighbours[:, -2] - neighbours[:, 1]
    is_hot = (excess > threshold) & (excess > _OVER_SPREAD * spread)
    return tuple(index[is_hot] for index in places)


def find_hot_pixels(volume: np.ndarray, threshold: float) -> tuple[np.ndarray, ...]:
    """Return the indices of the hot pixels in an array whose last two axes are y and x.

    Where some lie in a chain by chance, its ends are found first, and then its middle.
    """
    ends = _find_singles(volume, threshold)
    if not ends[0].size:
        return ends
    middles = _find_singles(without_hot_pixels(volume, ends), threshold)
    return tuple(np.concatenate(indices) for indices in zip(ends, middles, strict=True))


def without_hot_pixels(volume: np.ndarray, places: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the array with the median of their neighbours at these places."""
    if not places[0].size:
        return volume
    mended = volume.copy()
    mended[places] = _neighbours(volume, places)[:, 3:5].mean(axis=-1)
    return mended
