"""Hot and dead pixels: single ones, clusters and lines that lie far beyond all around them.

Optics spread light over several pixels, so no specimen makes them. They would pass for very strong
noise, and make the filters ring. They are therefore hidden from both, and keep their own values.
"""

import math

import numpy as np

from .noise.model import Noise

# A hot pixel's excess is this many times the spread of its neighbours. A spot of light has less,
# if the optics blur it by a deviation of 0.55 pixels or more.
_OVER_SPREAD = 5.0
# Such a spot falls faster beyond its first ring, so a cluster needs the square of that factor
# over the spread that noise does not explain. Noise explains three tenths of the threshold.
_CLUSTER_OVER_SPREAD, _NOISE_SPREAD = _OVER_SPREAD**2, 0.3
# A cluster is judged within this radius, where it must have fewer pixels than the corner of a
# large object would. That allows for 3 × 5 pixels, and for lines that are two wide.
_RADIUS = 3
_MAX_CLUSTER = (_RADIUS + 1) ** 2 - 1
# A hot pixel's excess is also this many times the excess that 3 % of the pixels have, and that the
# median peak has. Either is about ten deviations of Gaussian noise. The second tells among sparse
# photons.
_OVER_RARE, _OVER_MEDIAN = 9.0, 10.0
# Noise with a long tail, as an EMCCD's, has this many times as many pixels above half of that
# excess as above the whole. Hot pixels stand apart from the noise, so the excess is then doubled.
_TAIL_RATIO = 5
# An EMCCD's photons scatter widely, and one in ten million exceeds this many times the slope of the
# variance.
_OVER_GAIN = 8.0
# A speck's excess is so many deviations of the noise, and so many times its neighbours' spread.
# Specks count if the finest detail has this many times the noise's variance.
_SPECK_DEVIATIONS, _SPECK_OVER_SPREAD, _UNEXPLAINED = 5.0, 2.5, 1.15
_ENOUGH_PIXELS = 30_000  # for those figures
_PRECISION = 1e-7  # of the mean value; a smaller excess is due to rounding

Places = tuple[np.ndarray, ...]  # indices, with one array for each axis


def neighbours_of(volume: np.ndarray, places: Places, radius: int = 1) -> np.ndarray:
    """Return each place's neighbours within a square in its slice, sorted. Borders are mirrored."""
    *others, y, x = (index[:, None] for index in places)
    offsets = np.indices((2 * radius + 1,) * 2).reshape(2, -1)
    down, across = offsets[:, (offsets != radius).any(axis=0)]
    rows, columns = (np.pad(np.arange(size), radius, "reflect") for size in volume.shape[-2:])
    return np.sort(volume[*others, rows[y + down], columns[x + across]])


def _excess(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return how far values lie beyond all their neighbours but one, which may be hot as well."""
    return np.asarray(np.maximum(values - neighbours[:, -2], neighbours[:, 1] - values))


def _some_pixels(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return enough pixels for a statistic, and their sorted neighbours."""
    # An odd stride does not fall in step with the patches' rows.
    chosen = np.arange(0, patches.size, patches.size // _ENOUGH_PIXELS | 1)
    places = np.unravel_index(chosen, patches.shape)
    return patches[places], neighbours_of(patches, places)


def share_of_specks(patches: np.ndarray, noise: Noise) -> float:
    """Return the share of single pixels that stand out of the noise, but were not found hot.

    It is 0 if the noise model explains the finest detail, specks and all, as among few photons.
    """
    if min(patches.shape[-2:]) < 3:
        return 0.0
    values, neighbours = _some_pixels(patches)
    is_known = np.isfinite(values + neighbours[:, -1])
    values, neighbours = values[is_known], neighbours[is_known]
    finest = np.diff(np.diff(patches, 2, -1), 2, -2) / 6  # has the variance of white noise
    if len(np.unique(values)) < 3 or not np.isfinite(finest).any():
        return 0.0
    relative = 1.0 if noise.is_uniform else noise.variance(neighbours.mean(axis=1))
    variances = np.broadcast_to(noise.level**2 * relative, values.shape)
    if np.nanmean(np.square(finest)) < _UNEXPLAINED * variances.mean():
        return 0.0
    least = np.maximum(
        _SPECK_DEVIATIONS * np.sqrt(variances + noise.gain**2),
        _SPECK_OVER_SPREAD * (neighbours[:, -2] - neighbours[:, 1]),
    )
    return float(np.mean(values - neighbours[:, -2] > least))


def least_excess(patches: np.ndarray) -> float:
    """Return the excess from which a pixel of this channel counts as hot. It may be infinite."""
    if min(patches.shape[-2:]) < 3:
        return math.inf
    values, neighbours = _some_pixels(patches)
    excess, spread = _excess(values, neighbours), neighbours[:, -2] - neighbours[:, 1]
    lone = excess[excess > _OVER_SPREAD * spread]
    if not (is_known := np.isfinite(excess)).any():
        return math.inf
    excess, precision = excess[is_known], _PRECISION * np.abs(values[is_known]).mean()
    excess[excess < precision] = 0
    if not (excess > 0).any():
        return math.inf
    rare, median = np.quantile(excess, 0.97), np.median(excess[excess > 0])
    threshold = float(max(_OVER_RARE * rare, _OVER_MEDIAN * median))
    while np.sum(lone > threshold / 2) > _TAIL_RATIO * (np.sum(lone > threshold) + 1):
        threshold *= 2
    return threshold


def beyond_photons(threshold: float, gain: float) -> float:
    """Raise the threshold above what single photons reach, if the variance grows with this gain."""
    return max(threshold, _OVER_GAIN * gain)


def _at_jumps(volume: np.ndarray, threshold: float) -> Places:
    """Return the pixels that differ from the next one along y or x by more than the threshold."""
    is_candidate = np.zeros(volume.shape, bool)
    if min(volume.shape[-2:]) >= 3 and math.isfinite(threshold):
        along_x, along_y = (np.abs(np.diff(volume, axis=axis)) > threshold for axis in (-1, -2))
        is_candidate[..., 1:] = along_x
        is_candidate[..., :-1] |= along_x
        is_candidate[..., 1:, :] |= along_y
        is_candidate[..., :-1, :] |= along_y
    return np.unravel_index(np.flatnonzero(is_candidate), volume.shape)


def _is_above_gap(values: np.ndarray, around: np.ndarray, threshold: float) -> np.ndarray:
    """Return which values lie, with few others, above a wide gap in the sorted values around."""
    around = np.sort(np.column_stack([values, around]))
    below, above = around[:, -_MAX_CLUSTER - 1 : -1], around[:, -_MAX_CLUSTER:]
    spread = below - around[:, around.shape[1] // 2, None]
    specimen_spread = spread - _NOISE_SPREAD * threshold
    least = np.maximum(_OVER_SPREAD * spread, _CLUSTER_OVER_SPREAD * specimen_spread)
    is_gap = above - below > np.maximum(threshold, least)
    return np.asarray((is_gap & (above <= values[:, None])).any(axis=1))


def _find_outermost(volume: np.ndarray, threshold: float) -> Places:
    """Return the hot pixels that have at most one hot neighbour, or lie at a cluster's edge."""
    places = _at_jumps(volume, threshold)
    values, neighbours = volume[places], neighbours_of(volume, places)
    excess, spread = _excess(values, neighbours), neighbours[:, -2] - neighbours[:, 1]
    is_hot = (excess > threshold) & (excess > _OVER_SPREAD * spread)
    # Hot clusters are held against their lowest neighbours, and dead ones against their highest.
    for sign, first, third in ((1, 0, 2), (-1, -1, -3)):
        # A cluster's edge has three ordinary neighbours, which quickly rules out a spot's slope.
        spread = np.abs(neighbours[:, third] - neighbours[:, first])
        is_edge = sign * (values - neighbours[:, third]) > np.fmax(threshold, _OVER_SPREAD * spread)
        is_edge &= ~is_hot
        around = neighbours_of(volume, tuple(index[is_edge] for index in places), _RADIUS)
        is_hot[is_edge] = _is_above_gap(sign * values[is_edge], sign * around, threshold)
    return tuple(index[is_hot] for index in places)


def find_hot_pixels(volume: np.ndarray, threshold: float) -> Places:
    """Return the indices of the hot pixels in an array whose last two axes are y and x.

    The ends of a chain and the edge of a cluster are found first, and then the middle.
    """
    ends = _find_outermost(volume, threshold)
    if not ends[0].size:
        return ends
    middles = _find_outermost(without_hot_pixels(volume, ends), threshold)
    return tuple(np.concatenate(indices) for indices in zip(ends, middles, strict=True))


def without_hot_pixels(volume: np.ndarray, places: Places) -> np.ndarray:
    """Return the array with the median of their neighbours at these places.

    Where several of those are hot too, the median is that of a wider square.
    """
    if not places[0].size:
        return volume
    is_hot = np.zeros(volume.shape, bool)
    is_hot[places] = True
    is_crowded = neighbours_of(is_hot, places).sum(axis=-1) > 1
    mended = volume.copy()
    for radius, chosen in ((1, ~is_crowded), (_RADIUS, is_crowded)):
        some = tuple(index[chosen] for index in places)
        around = neighbours_of(volume, some, radius)
        middle = around.shape[1] // 2
        mended[some] = around[:, middle - 1 : middle + 1].mean(axis=-1)
    return mended


def hidden_hot_pixels(volume: np.ndarray, threshold: float) -> np.ndarray:
    """Return the array without the hot pixels that this threshold finds."""
    return without_hot_pixels(volume, find_hot_pixels(volume, threshold))


def share_of_hot_pixels(volume: np.ndarray, threshold: float) -> float:
    return find_hot_pixels(volume, threshold)[0].size / volume.size
