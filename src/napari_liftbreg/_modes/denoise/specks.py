"""Specks: hot or dead pixels that are too faint to be found until the noise has been measured.

They would pass for spots, and be spread over their neighbours. One of them cannot be told from a
peak of the noise or a sharp spot, but many can. So a sample decides whether to seek them. Their
sign is 1 for bright specks and −1 for dark ones.
"""

from collections.abc import Sequence

import numpy as np

from .hot_pixels import Places, neighbours_of
from .noise.model import Noise

# A speck differs from its neighbours' mean by so many deviations, which Gaussian noise does in one
# pixel of 60,000. On the side of the photons' longer tail, it takes so many photons more.
_DEVIATIONS, _PHOTONS = 4.4, 4.0
# It exceeds all but one of them by this multiple of their spread, unlike a ridge or an edge.
_OVER_SPREAD = 1.2
# A sample has specks if it holds so many, and their share lies in this range. More are photons.
_FEWEST, _SHARES = 8, (2e-4, 0.01)
# A near miss has this share of a speck's least height. A long tail has more of those than specks.
_NEAR_MISS = 0.75
# Specks lift their neighbours by less than this share of their height. That is half of what a spot
# of light does, even at a blur of only 0.6 pixels.
_MOST_LIFT = 0.09


def _heights(volume: np.ndarray, noise: Noise) -> np.ndarray:
    """Return each pixel's difference from its neighbours' mean, over the least that a speck has."""
    from scipy.ndimage import correlate

    ring = np.pad([[0.0]], 1, constant_values=1 / 8).reshape(*[1] * (volume.ndim - 2), 3, 3)
    around = correlate(volume, ring, mode="mirror")
    deviation = noise.level * (1.0 if noise.is_uniform else np.sqrt(noise.variance(around)))
    difference = volume - around
    tail = _PHOTONS * np.maximum(np.sign(difference) * noise.gain, 0)
    return np.asarray(difference / (_DEVIATIONS * deviation + tail + 1e-30))


def _lone(volume: np.ndarray, is_candidate: np.ndarray) -> Places:
    """Return the candidates that lie far above, or far below, all their neighbours but one."""
    places = np.nonzero(is_candidate)
    second_lowest, second_highest = neighbours_of(volume, places)[:, [1, -2]].T
    beyond = np.maximum(volume[places] - second_highest, second_lowest - volume[places])
    is_lone = beyond > _OVER_SPREAD * (second_highest - second_lowest)
    return tuple(index[is_lone] for index in places)


def find_specks(volume: np.ndarray, noise: Noise, signs: Sequence[int]) -> Places:
    """Return the indices of the specks in an array whose last two axes are y and x."""
    heights = _heights(volume, noise)
    return _lone(volume, np.any([sign * heights > 1 for sign in signs], axis=0))


def _lift(patches: np.ndarray, places: Places) -> float:
    """Return by what share of their height the peaks at these places usually lift their ring."""
    near, wide = (neighbours_of(patches, places, radius).sum(axis=1) for radius in (1, 2))
    first_ring, second_ring = near / 8, (wide - near) / 16
    lifts = (first_ring - second_ring) / (patches[places] - first_ring)
    return float(np.median(np.nan_to_num(lifts)))


def signs_of_specks(patches: np.ndarray, noise: Noise) -> list[int]:
    """Return the signs of a sample's specks that are no long tail, texture or sharp spots."""
    if min(patches.shape[-2:]) < 5:
        return []
    heights = _heights(patches, noise)

    def has_specks(sign: int) -> bool:
        own = sign * heights
        places = _lone(patches, own > 1)
        count, misses = places[0].size, _lone(patches, (own > _NEAR_MISS) & (own <= 1))[0].size
        # In a texture, many pixels stand out on the other side too, and most of them not alone.
        crowded = np.sum(own < -1) - _lone(patches, own < -1)[0].size
        is_usual = count >= _FEWEST and _SHARES[0] < count / patches.size < _SHARES[1]
        return is_usual and count >= max(misses, crowded) and _lift(patches, places) < _MOST_LIFT

    return list(filter(has_specks, (1, -1)))
