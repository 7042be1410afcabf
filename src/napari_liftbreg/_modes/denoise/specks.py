"""Specks: hot pixels that are too faint to be found until the noise has been measured.

They would pass for spots of light, and be spread over their neighbours. One of them cannot be told
from a peak of the noise or a sharp spot, but many can. So a sample decides whether to seek them.
"""

import numpy as np

from .hot_pixels import Places, neighbours_of
from .noise.model import Noise

# A speck exceeds its neighbours' mean by so many deviations of the noise, and so many photons.
# Noise does so in about one pixel of 100,000.
_DEVIATIONS, _PHOTONS = 4.4, 4.0
# It exceeds all but one of them by this multiple of their spread, unlike a ridge or an edge.
_OVER_SPREAD = 1.2
# A sample has specks if it holds so many, and their share lies in this range. More are photons.
_FEWEST, _SHARES = 8, (2e-4, 0.01)
# Noise with a long tail has more pixels from this share of the threshold on than beyond it.
_NEARLY = 0.75
# A spot of light lifts its neighbours by 0.18 of its excess, even at a blur of only 0.6 pixels.
_MOST_LIFT = 0.08


def _excess(volume: np.ndarray, noise: Noise) -> np.ndarray:
    """Return how far each pixel lies above its neighbours' mean, over the least for a speck."""
    from scipy.ndimage import correlate

    ring = np.pad([[0.0]], 1, constant_values=1 / 8).reshape(*[1] * (volume.ndim - 2), 3, 3)
    around = correlate(volume, ring, mode="mirror")
    deviation = noise.level * (1.0 if noise.is_uniform else np.sqrt(noise.variance(around)))
    least = _DEVIATIONS * deviation + _PHOTONS * max(noise.gain, 0)
    return np.asarray((volume - around) / (least + 1e-30))


def _lone_peaks(volume: np.ndarray, is_candidate: np.ndarray) -> Places:
    places = np.nonzero(is_candidate)
    others = neighbours_of(volume, places)
    is_lone = volume[places] - others[:, -2] > _OVER_SPREAD * (others[:, -2] - others[:, 1])
    return tuple(index[is_lone] for index in places)


def find_specks(volume: np.ndarray, noise: Noise) -> Places:
    """Return the indices of the specks in an array whose last two axes are y and x."""
    return _lone_peaks(volume, _excess(volume, noise) > 1)


def has_specks(patches: np.ndarray, noise: Noise) -> bool:
    """Return whether a sample has specks that are no tail of the noise, texture or sharp spots."""
    if min(patches.shape[-2:]) < 5:
        return False
    excess = _excess(patches, noise)
    places, nearly = (_lone_peaks(patches, excess > least) for least in (1, _NEARLY))
    count, pits = places[0].size, np.sum(excess < -1)  # texture has as many pits as peaks
    is_usual = count >= _FEWEST and _SHARES[0] < count / patches.size < _SHARES[1]
    if not is_usual or 2 * count < nearly[0].size or count < pits:
        return False
    near, wide = (neighbours_of(patches, places, radius).sum(axis=1) for radius in (1, 2))
    first_ring, second_ring = near / 8, (wide - near) / 16
    lifts = (first_ring - second_ring) / (patches[places] - first_ring)
    return bool(np.median(np.nan_to_num(lifts)) < _MOST_LIFT)
