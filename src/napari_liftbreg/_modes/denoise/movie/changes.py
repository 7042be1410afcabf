"""Changes that the filter cannot see in any one coefficient: cuts, small flashes and flicker."""

import itertools
import math

import numpy as np

from ...._images.resampling import block_means, upsample
from ...._runtime.monitor import report
from ..noise.model import Noise
from ..spots import around_places, cube, find_spots, return_light, return_peaks

# At a cut, more than the first share of the cells change by three deviations, and the correlation
# of the frames' detail is below the second figure.
_CHANGED_AT_CUT, _CORRELATION_AT_CUT = 0.03, 0.4
_DETAIL_CELLS = 5  # the side of the mean that is taken off to leave the detail
# A false flash would stand out on a quiet movie, so a flash needs more deviations than a spot does.
_FLASH_THRESHOLD = 4.6
# Its heights over the two neighbours differ by less than this share of their sum.
_MAX_STEP = 0.7
_BROAD_BIN = 4
_FLICKER_THRESHOLD = 3.0  # the standard errors from which a change of contrast counts


def _binned(movie: np.ndarray, side: int) -> np.ndarray:
    return np.array([block_means(frame, side, side) for frame in movie])


def find_shots(movie: np.ndarray, variances: np.ndarray, noise: Noise) -> list[slice]:
    """Return the runs of two or more frames between the cuts of a (t, y, x) movie.

    The movie is in units of its noise, whose `variances` are given on a grid of square cells.
    Across a cut, the filter would lend faint detail to frames that lack it.
    """
    from scipy.ndimage import uniform_filter

    side = movie.shape[1] // variances.shape[1]
    detail = _binned(movie, side)
    detail -= uniform_filter(detail, _DETAIL_CELLS, axes=(1, 2))
    of_means = variances * noise.power((1, side, side))[0, 0, 0] / side**2
    changes, of_changes = np.square(np.diff(detail, axis=0)), of_means[1:] + of_means[:-1]
    is_cut = np.mean(changes > 9 * of_changes, axis=(1, 2)) > _CHANGED_AT_CUT
    shared = np.sum(detail[1:] * detail[:-1], axis=(1, 2))
    sizes = np.sum(detail**2 - of_means, axis=(1, 2))
    is_cut &= shared < _CORRELATION_AT_CUT * (sizes[1:] + sizes[:-1]) / 2
    bounds = [0, *(np.flatnonzero(is_cut) + 1).tolist(), len(movie)]
    return [slice(start, stop) for start, stop in itertools.pairwise(bounds) if stop - start > 1]


def _local_sums(frame: np.ndarray, other: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Sum the difference of two frames over 3 × 3 pixels at each of the (3, spots) places."""
    pixels = around_places(places, cube(1, 2), (1, *frame.shape))[1:]
    return np.asarray(np.sum(frame[pixels] - other[pixels], axis=1))


def _restore_spots(
    estimate: np.ndarray, frames: np.ndarray, brightness: np.ndarray, noise: Noise
) -> None:
    """Give back their light to the spots by which a frame differs from its neighbours' estimate."""
    places, last = [], len(frames) - 1
    for t, frame in enumerate(frames):
        report("refining")
        others = [abs(t - 1), last - abs(last - t - 1)]
        change = (frame - estimate[others].mean(axis=0)) / np.float32(noise.level)
        around = None if noise.is_uniform else brightness[others].mean(axis=0)[None]
        found = find_spots(change[None], noise, around, 2, _FLASH_THRESHOLD)
        # At a step, the frame is like one of its neighbours. The filter keeps steps by itself.
        before, after = (_local_sums(frame, estimate[k], found) for k in others)
        places.append(found[:, np.abs(before - after) < _MAX_STEP * np.abs(before + after)])
    for own, frame, found in zip(estimate, frames, places, strict=True):
        return_peaks(own[None], frame[None], found)
        return_light(own[None], frame[None], found, 2)


def restore_events(
    estimate: np.ndarray, frames: np.ndarray, brightness: np.ndarray, noise: Noise
) -> None:
    """Restore small flashes, and then broad ones, which are small in the binned frames."""
    _restore_spots(estimate, frames, brightness, noise)
    before, *others = (_binned(one, _BROAD_BIN) for one in (estimate, frames, brightness))
    share = noise.power((1, _BROAD_BIN, _BROAD_BIN))[0, 0, 0] / _BROAD_BIN**2
    after = before.copy()
    _restore_spots(after, others[0], others[1], noise.scaled(share)._replace(spectrum=((1.0,),)))
    for t in np.flatnonzero((after != before).any(axis=(1, 2))):
        estimate[t] += upsample(after[t] - before[t], _BROAD_BIN, estimate.shape[1:])


def restore_flicker(estimate: np.ndarray, frames: np.ndarray) -> None:
    """Give each frame of the estimate the mean of the input's, and any clear change of contrast."""
    picture = estimate.mean(axis=0)
    picture -= picture.mean()
    picture /= np.sqrt(np.mean(np.square(picture, dtype=float))) or 1
    contrasts, errors = np.zeros((2, len(frames)), np.float32)
    for t, (own, frame) in enumerate(zip(estimate, frames, strict=True)):
        removed = frame - own
        along = removed * picture
        contrasts[t], errors[t] = along.mean(), along.std() / math.sqrt(along.size)
        own += removed.mean()
    # What most frames lack is no flicker, so only the excess over that is given back.
    usual = float(np.median(contrasts))
    contrasts -= contrasts.clip(min(usual, 0), max(usual, 0))
    for t in np.flatnonzero(np.abs(contrasts) > _FLICKER_THRESHOLD * errors).tolist():
        estimate[t] += contrasts[t] * picture
