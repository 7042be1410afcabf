"""Changes that the filter cannot see in any one coefficient: cuts, flashes, stripes and flicker."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...._images.resampling import block_means, upsample
from ...._runtime.monitor import report
from ..noise.model import Noise
from ..spots import add_lost_light, add_lost_peaks, around_places, cube, find_spots

# At a cut, more than the first share of the cells change by three deviations, and the correlation
# of the frames' detail is below the second figure.
_CHANGED_AT_CUT, _CORRELATION_AT_CUT = 0.03, 0.4
_DETAIL_CELLS = 5  # the side of the mean that is taken off to leave the detail
# A false flash would stand out on a quiet movie, so a flash needs more deviations than a spot does.
_FLASH_THRESHOLD = 4.6
# Its heights over the two neighbours differ by less than this share of their sum.
_MAX_STEP = 0.7
_BROAD_BIN, _LASTING_FRAMES = 4, 7
# Stripes are measured in stretches of so many pixels, which must share this much of their power.
_STRIPE_LENGTH, _STRIPE_SHARE = 24, 0.4
_FLICKER_THRESHOLD = 3.0  # the standard errors from which a change of contrast counts


def _binned(movie: np.ndarray, side: int) -> np.ndarray:
    return np.array([block_means(frame, side, side) for frame in movie])


def _variance_of_mean(noise: Noise, side: int) -> float:
    """Return the variance of the mean of a square of pixels, over that of one pixel."""
    return float(noise.power((1, side, side))[0, 0, 0] / side**2)


def find_shots(movie: np.ndarray, variances: np.ndarray, noise: Noise) -> list[slice]:
    """Return the runs of two or more frames between the cuts of a (t, y, x) movie.

    The movie is in units of its noise, whose `variances` are given on a grid of square cells.
    Across a cut, the filter would lend faint detail to frames that lack it.
    """
    from scipy.ndimage import uniform_filter

    side = movie.shape[1] // variances.shape[1]
    detail = _binned(movie, side)
    detail -= uniform_filter(detail, _DETAIL_CELLS, axes=(1, 2))
    of_means = variances * _variance_of_mean(noise, side)
    changes, of_changes = np.square(np.diff(detail, axis=0)), of_means[1:] + of_means[:-1]
    is_cut = np.mean(changes > 3**2 * of_changes, axis=(1, 2)) > _CHANGED_AT_CUT
    shared = np.sum(detail[1:] * detail[:-1], axis=(1, 2))
    sizes = np.sum(detail**2 - of_means, axis=(1, 2))
    is_cut &= shared < _CORRELATION_AT_CUT * (sizes[1:] + sizes[:-1]) / 2
    bounds = [0, *(np.flatnonzero(is_cut) + 1).tolist(), len(movie)]
    return [slice(start, stop) for start, stop in itertools.pairwise(bounds) if stop - start > 1]


def _add_spots(estimate: np.ndarray, frame: np.ndarray, places: np.ndarray) -> None:
    """Add to one frame's estimate the height and the light that it lacks at these places."""
    add_lost_peaks(estimate[None], frame[None], places)
    add_lost_light(estimate[None], frame[None], places, axes=2)


def _local_sums(frame: np.ndarray, other: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Sum the difference of two frames over 3 × 3 pixels at each of the (3, spots) places."""
    pixels = around_places(places, cube(1, 2), (1, *frame.shape))[1:]
    return np.asarray(np.sum(frame[pixels] - other[pixels], axis=1))


def _restore_flashes(
    estimate: np.ndarray, frames: np.ndarray, brightness: np.ndarray, noises: Sequence[Noise]
) -> None:
    """Give back their light to the spots by which a frame differs from its neighbours' estimate."""
    places, mirrored = [], np.pad(np.arange(len(frames)), 1, "reflect")
    for t, (frame, noise) in enumerate(zip(frames, noises, strict=True)):
        report("refining")
        neighbours = mirrored[[t, t + 2]]
        change = (frame - estimate[neighbours].mean(axis=0)) / np.float32(noise.level)
        around = None if noise.is_uniform else brightness[neighbours].mean(axis=0)[None]
        found = find_spots(change[None], noise, around, axes=2, threshold=_FLASH_THRESHOLD)
        # At a step, the frame is like one of its neighbours. The filter keeps steps by itself.
        earlier, later = (_local_sums(frame, estimate[k], found) for k in neighbours)
        places.append(found[:, np.abs(earlier - later) < _MAX_STEP * np.abs(earlier + later)])
    for own, frame, found in zip(estimate, frames, places, strict=True):
        _add_spots(own, frame, found)


def restore_events(
    estimate: np.ndarray, frames: np.ndarray, brightness: np.ndarray, noises: Sequence[Noise]
) -> None:
    """Restore small flashes, and then broad ones, which are small in the binned frames."""
    _restore_flashes(estimate, frames, brightness, noises)
    coarse, data, light = (_binned(one, _BROAD_BIN) for one in (estimate, frames, brightness))
    share = _variance_of_mean(noises[0], _BROAD_BIN)
    white = [Noise(*noise.scaled(share)[:4]) for noise in noises]
    restored = coarse.copy()
    _restore_flashes(restored, data, light, white)
    for t in np.flatnonzero((restored != coarse).any(axis=(1, 2))):
        estimate[t] += upsample(restored[t] - coarse[t], _BROAD_BIN, estimate.shape[1:])


def restore_lasting_spots(
    estimate: np.ndarray, frames: np.ndarray, brightness: np.ndarray, noises: Sequence[Noise]
) -> None:
    """Restore spots that stay behind in a drifting scene, from the residual of several frames."""
    from scipy.ndimage import uniform_filter1d

    count = min(_LASTING_FRAMES, len(frames))
    residuals = uniform_filter1d(frames - estimate, count, axis=0)
    for own, residual, light, noise in zip(estimate, residuals, brightness, noises, strict=True):
        report("refining")
        of_mean = noise.scaled(1 / count)
        around, unit = None if noise.is_uniform else light[None], residual[None] / of_mean.level
        found = find_spots(unit, of_mean, around, axes=2, threshold=_FLASH_THRESHOLD)
        _add_spots(own, own + residual, found)


def remove_stripes(estimate: np.ndarray, alone: np.ndarray) -> None:
    """Take out of the estimate a sensor's stripes, which averaging keeps and single frames lose.

    They are what the estimate has over the frames' own results along stretches of rows or columns,
    if successive stretches agree on it. A sensor that is read in two halves has two sets of them.
    """
    added = estimate.mean(axis=0) - alone.mean(axis=0)
    for axis in (0, 1):
        parts = np.array_split(added, max(added.shape[axis] // _STRIPE_LENGTH, 2), axis)
        medians = np.array([np.median(part, axis) for part in parts])
        if np.mean(medians[1:] * medians[:-1]) > _STRIPE_SHARE * np.mean(medians**2):
            lengths = [part.shape[axis] for part in parts]
            estimate -= np.moveaxis(medians.repeat(lengths, axis=0), 0, axis)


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
