"""Finding what is fixed to the camera: a field stop, dust on the sensor, and hot pixels.

A specimen goes in and out of focus. These stay just as sharp, in the same place, in every slice.
"""

from typing import NamedTuple

import numpy as np

from ..._images.dilation import grown
from ..._images.resampling import block_means, upsample
from .blanks import Coverage
from .choices import Choice
from .sharpness import FocusMeasures

# A fixture keeps this share of its highest sharpness in every slice.
_STEADY = 0.4
# Where a specimen may do so too, a hot pixel is told by keeping this share. Only noise changes it.
_UNCHANGED = 0.8
# A fixture's least sharpness is this many times the usual least one, which is noise.
_ABOVE_NOISE = 5.0
# Somewhere it is so many times that of its surroundings, in a square of this side.
_ISOLATED, _SURROUNDINGS = 2.5, 25
# The sharpness is pooled over squares of this side. A spot then covers so many cells at most.
_POOL, _SPOT_CELLS = 3, 150
# A field stop lets through less than this share of the light beside it, and at least the second
# share of its outline is fixed.
_STOP_LIGHT, _STOP_OUTLINE = 0.5, 0.5
# The specimen is looked for in blocks of this side, and fills at least so many.
_BLOCK, _MIN_BLOCKS = 8, 12
# A speck stands out from the next slices by this many times the usual difference. Two cells away,
# and in those slices, there is less than this share of it. It takes so many slices to tell.
_SPECK_CONTRAST, _SPECK_SHARE, _SPECK_SLICES = 8.0, 0.1, 7


class Fixtures(NamedTuple):
    """Masks of the grid's cells, as (y, x)."""

    everything: np.ndarray
    spots: np.ndarray  # the small ones, such as hot pixels
    stop: np.ndarray  # what a field stop hides


def _steadiness(
    sharpness: np.ndarray, grey: np.ndarray, coverage: Coverage, pool: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's least sharpness over its highest, and the least itself.

    A shadow scales with the exposure and a hot pixel does not, so the steadier reading counts.
    """
    from scipy.ndimage import uniform_filter

    least, most = np.full((2, *sharpness.shape[1:]), np.inf, "f4"), np.float32(1e-30)
    for number in coverage.order:
        level = np.abs(grey[number, ::3, ::3]).mean() or 1
        pooled = uniform_filter(sharpness[number], pool)
        readings = np.array([pooled, pooled / level])
        least, most = np.minimum(least, readings), np.maximum(most, readings)
    return (least / most).max(axis=0), least[0]


def _behind_stop(brightest: np.ndarray, is_steady: np.ndarray) -> np.ndarray:
    """Return the dark regions at the picture's corners that have a fixed outline."""
    from scipy.ndimage import label

    height, width = brightest.shape
    dark = brightest.min()
    lit = np.median(brightest[height // 3 : -height // 3, width // 3 : -width // 3])
    labels, _ = label(brightest < dark + _STOP_LIGHT * (lit - dark))
    found = np.zeros(brightest.shape, bool)
    for number in set(labels[[0, 0, -1, -1], [0, -1, 0, -1]].tolist()) - {0}:
        region = labels == number
        if is_steady[grown(region, 1) & ~region].mean() > _STOP_OUTLINE:
            found |= region
    return found


def find_fixtures(measures: FocusMeasures, coverage: Coverage) -> Fixtures:
    """Find the cells that show the camera and not the specimen."""
    from scipy.ndimage import label, maximum_position, uniform_filter

    grey = measures.grey
    nothing = np.zeros(grey.shape[1:], bool)
    steadiness, least = _steadiness(measures.coarse, grey, coverage, _POOL)
    is_shown = (least > 0) & ~coverage.missing[coverage.order].any(axis=0)
    if not is_shown.any() or min(is_shown.shape) < _BLOCK:
        return Fixtures(nothing, nothing, nothing)
    clear = _ABOVE_NOISE * np.median(least[is_shown])
    is_steady = is_shown & (steadiness > _STEADY) & (least > clear)
    # If most of the detail is steady, it may be a specimen that never gets very blurred.
    is_mostly_steady = is_steady.sum() >= np.sum(least > steadiness * clear) / 2
    # Any specimen may be steady in places. But it does not stand out from its surroundings there,
    # or its finest detail does change.
    is_core = is_steady & (least > _ISOLATED * uniform_filter(least, _SURROUNDINGS))
    if not is_core.any():
        return Fixtures(nothing, nothing, nothing)
    fine, least_fine = _steadiness(measures.fine, grey, coverage, _POOL)
    if not (is_core & (fine > _STEADY)).any():
        return Fixtures(nothing, nothing, nothing)
    labels = label(grown(is_steady, 1))[0]
    numbers = np.unique(labels[is_core & (fine > _STEADY)])
    is_small = np.bincount(labels.ravel())[numbers] <= _SPOT_CELLS
    # A bead's flank is steady too, as it gains the light that its centre loses. So a spot is
    # judged at its centre.
    centres = np.array(maximum_position(least_fine, labels, numbers), int).reshape(-1, 2)
    is_unsure = is_mostly_steady or len(coverage.order) < _SPECK_SLICES
    is_hot = is_small & (fine[*centres.T] > (_UNCHANGED if is_unsure else _STEADY))
    spots = np.isin(labels, numbers[is_hot])
    is_steady = np.isin(labels, numbers[is_hot | ~is_small])
    if is_mostly_steady:
        return Fixtures(spots, spots, nothing)
    stop = _behind_stop(grey.max(axis=0), is_steady)
    return Fixtures(is_steady | stop, spots, grown(stop, 2))


def find_specks(grey: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the centres of bright specks that are in one slice only, as (slices, y, x).

    Such is a cosmic ray, or a blinking pixel that demosaicing has spread over its neighbours. The
    light of a real spot shows in the slices beside it too. On a ground of zeros that light may have
    been cut off, and there is no other detail for a speck to outshine, so none is found there.
    """
    specks, (y, x) = np.zeros(grey.shape, bool), np.mgrid[-2:3, -2:3].reshape(2, -1, 1)
    on_ring = np.maximum(abs(y), abs(x)).ravel() == 2
    darkest = grey.min()
    for rank, number in enumerate(order.tolist() if len(order) >= _SPECK_SLICES else []):
        nearest = order[np.argsort(np.abs(np.arange(len(order)) - rank), kind="stable")]
        excess = grey[number] - np.maximum(grey[nearest[1]], grey[nearest[2]])
        rows, columns = np.nonzero(excess > _SPECK_CONTRAST * np.abs(excess[::2, ::2]).mean())
        around = (rows + y).clip(0, len(excess) - 1), (columns + x).clip(0, excess.shape[1] - 1)
        height, ring = excess[rows, columns], excess[around][on_ring]
        # The next slices are compared with the rest of the stack, where a real spot has faded.
        profiles = grey[nearest[1:, None], rows, columns]
        beside = profiles[:2].max(axis=0) - np.median(profiles[2:], axis=0)
        is_small = np.median(np.abs(ring), axis=0) < _SPECK_SHARE * height
        has_ground = np.median(profiles, axis=0) > darkest
        specks[number, rows, columns] = is_small & has_ground & (beside < _SPECK_SHARE * height)
    return specks


def hot_pixel_choice(share: float, spots: np.ndarray, specks: np.ndarray) -> Choice:
    """Report the `share` of single hot pixels, the steady `spots` and the `specks` of one slice."""
    from scipy.ndimage import label

    steady, passing = label(spots)[1], sum(label(one)[1] for one in specks if one.any())
    found = []
    if share:
        found.append(f"about 1 pixel in {round(1 / share):,} is far beyond its neighbours")
    if steady:
        found.append(f"{steady} {'spots stay' if steady > 1 else 'spot stays'} sharp in all slices")
    if passing:
        found.append(
            f"{passing} {'specks show' if passing > 1 else 'speck shows'} in one slice only"
        )
    evidence = ", and ".join(found) or "no pixel is far beyond its neighbours"
    choice = "given no say in the heights" if found else "none"
    return Choice("Hot pixels", choice, evidence, "hot_pixels=False", not found)


def find_specimen(sharpness: np.ndarray, grey: np.ndarray, coverage: Coverage) -> np.ndarray:
    """Return the cells near which something goes in and out of focus, or all if hardly any does.

    Elsewhere, the only detail may be the sensor's fixed pattern.
    """
    if min(grey.shape[1:]) < _BLOCK:
        return np.ones(grey.shape[1:], bool)
    pooled = np.array([block_means(image, _BLOCK, _BLOCK) for image in sharpness])
    changes = _steadiness(pooled, grey, coverage, 1)[0] < _STEADY
    if changes.sum() < _MIN_BLOCKS:
        changes[:] = True
    return upsample(changes.astype(np.float32), _BLOCK, grey.shape[1:]) > 0
