"""The estimate of a short movie of one plane: two filters along time, and each frame's own result.

The constants were chosen on the benchmark's four real movies and its implanted events.
"""

from typing import NamedTuple

import numpy as np

from ...._images.resampling import block_means, upsample
from ...._runtime.lanes import LANES
from ..dct import block_dct
from ..noise.frames import FrameNoise
from ..noise.model import Noise
from .changes import (
    find_shots,
    remove_stripes,
    restore_events,
    restore_flicker,
    restore_lasting_spots,
)
from .drift import find_drift, roll_frames, shift_frames
from .haar import MAX_LEVELS
from .levels import noise_factors
from .shrinkage import MARGINS, Rule, shrink_movie

# Small blocks let the first filter find spots, and large ones let the second remove more noise.
_FIRST_SIDE, _SECOND_SIDE = 8, 16
_CELL = _FIRST_SIDE // 2  # the noise's variance is read in squares of this side
# The first filter's thresholds λ: for details, for the means of the longest windows, and for either
# at a frequency that holds only noise.
_DETAIL_THRESHOLD, _MEAN_THRESHOLD, _EMPTY_THRESHOLD = 3.0, 1.5, 5.4
_SPECTRUM_FRAMES = 4  # in which those frequencies are found
_GUIDE_THRESHOLD = 0.65  # the second filter's c
# The filter and the frame's own result have equal weight where the filter's risk is this share of
# that of one frame. The own result is made with more care, so it is below 1.
_EQUAL_RISK = 0.8
# The own result also smooths across blocks, which removes this share of the noise of their means.
_MEAN_ADVANTAGE = 0.6
_VOLUME_ADVANTAGE = 1.7  # in a volume, the own result's risk is lower by this further factor
# Between these median risks, a frame goes over to its own result wholly. It has nothing in common
# with its neighbours.
_UNRELATED_RISKS = 0.8, 1.0
# A pattern with this variance, over the noise's, is taken half for fine texture, which is kept.
_DOUBTFUL_PATTERN = 0.03
_MAX_VALUE = 1e9  # in units of the noise; the filter would overflow, and has nothing to remove
# An event's own photons raise its noise by at least this share of what they truly do.
_OWN_SHARE = 0.7
# One photon is far larger in a block than the deviation of very few suggests. So the variance gets
# that of three more photons in each block.
_ADDED_PHOTONS = 3 / _FIRST_SIDE**2


class _Candidate(NamedTuple):
    """A filtered movie, its `_odds` at each pixel, and the runs of frames that were filtered."""

    estimate: np.ndarray
    odds: np.ndarray
    shots: list[slice]


class _Pattern(NamedTuple):
    """The factors by which a fixed pattern raises the noise's variance."""

    in_frames: float
    in_details: float
    in_means: float


def _pattern_gains(pattern: float, frames: int, is_shifted: bool) -> _Pattern:
    """A fixed pattern is whole in the mean of the frames, and changes only if they were shifted."""
    sure = pattern**2 / (pattern + _DOUBTFUL_PATTERN)
    return _Pattern(1 + sure, 1 + sure * is_shifted, 1 + sure * min(frames, 2**MAX_LEVELS))


def _padded(movie: np.ndarray) -> np.ndarray:
    """Mirror the frames by the filter's margins, and up to whole vectors."""
    before, after = MARGINS
    margins = [(before, after + -(before + size + after) % LANES) for size in movie.shape[1:]]
    return np.pad(movie, [(0, 0), *margins], "symmetric")


def _cell_variances(brightness: np.ndarray, noise: Noise) -> np.ndarray:
    """Return the noise's variance in each cell of each frame, in units of its level squared.

    An event's own photons count only in part, or it would raise its own threshold.
    """
    from scipy.ndimage import gaussian_filter1d

    cells = np.array([block_means(frame, _CELL, _CELL) for frame in brightness])
    variances = np.ones_like(cells) if noise.is_uniform else noise.variance(cells)
    usual = np.median(variances, axis=(1, 2), keepdims=True) + 1e-6  # a flash of the lamp counts
    steady = usual * gaussian_filter1d(variances / usual, 1.0, axis=0)
    variances = steady.clip(_OWN_SHARE * variances, variances)
    return np.asarray(variances + np.float32(_ADDED_PHOTONS * (noise.gain / noise.level) ** 2))


def _of_blocks(cells: np.ndarray) -> np.ndarray:
    """Average each 2 × 2 cells of (t, y, x), for blocks that overlap by half."""
    pairs = cells[:, 1:] + cells[:, :-1]
    return np.asarray(pairs[..., 1:] + pairs[..., :-1]) / 4


def _signal_share(images: np.ndarray, cells: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return for each frequency a number from 0, if the images hold only noise there, to 1.

    It rises quickly once their mean power exceeds that of the noise, which is `cells` · `power`.
    """
    variances = cells.repeat(_CELL, 1).repeat(_CELL, 2)
    blocks = block_dct(images[None], variances[None], _FIRST_SIDE)
    energies = blocks.coefficients**2 / (blocks.brightness[:, None, None] + 1e-6)
    return np.asarray(1 - (energies.mean(axis=0) / power).clip(1) ** -4.0)


def _first_rule(movie: np.ndarray, cells: np.ndarray, power: np.ndarray, gains: _Pattern) -> Rule:
    """Choose λ for each frequency: higher where some single frames, or their mean, lack signal."""
    some, count = np.s_[:: len(movie) // _SPECTRUM_FRAMES + 1], len(movie)
    in_frames = _signal_share(movie[some], cells[some], gains.in_frames * power)
    of_details = _EMPTY_THRESHOLD + (_DETAIL_THRESHOLD - _EMPTY_THRESHOLD) * in_frames
    # The more of the means' noise is a fixed pattern, the more they are like a single frame.
    of_means = _MEAN_THRESHOLD + (of_details - _MEAN_THRESHOLD) * (1 - 1 / gains.in_means) ** 3
    means = movie.mean(axis=0, keepdims=True), cells.mean(axis=0, keepdims=True) / count
    of_means += (_EMPTY_THRESHOLD - of_means) * (1 - _signal_share(*means, gains.in_means * power))
    details, means_power = gains.in_details * power, gains.in_means * power
    return Rule(of_details * details, of_means * means_power, power, power)


def _odds(ratios: np.ndarray) -> np.ndarray:
    """Return for each block the filter's weight over that of the frame's own result.

    `ratios` are the filter's risks over those of one frame, as (t, y, x).
    """
    related = np.interp(np.median(ratios, axis=(1, 2), keepdims=True), _UNRELATED_RISKS, (1, 0))
    # Among few frames the filter can gain little, and loses more where the own result is better.
    related *= (1 - 1 / len(ratios)) ** 3
    return np.asarray(related * (_EQUAL_RISK / ratios) ** 3, np.float32)


def _filtered(
    movie: np.ndarray, cells: np.ndarray, model: FrameNoise, is_shifted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Apply both filters to a padded movie, and return the result and its `_odds` at each pixel."""
    gains = _pattern_gains(model.pattern, len(movie), is_shifted)
    rule = _first_rule(movie, cells, model.noise.power((1, _FIRST_SIDE, _FIRST_SIDE))[0], gains)
    guide = shrink_movie(movie, None, _of_blocks(cells), rule).frames

    power = model.noise.power((1, _SECOND_SIDE, _SECOND_SIDE))[0]
    details, means = gains.in_details * power, gains.in_means * power
    rule = Rule(_GUIDE_THRESHOLD * details, _GUIDE_THRESHOLD * means, details, means)
    variances = _of_blocks(_of_blocks(cells)[:, ::2, ::2])
    filtered, (risk, risk_alone) = shrink_movie(movie, guide, variances, rule)
    risk_alone -= _MEAN_ADVANTAGE * details[0, 0] * variances
    of_blocks = _odds(risk / risk_alone * gains.in_details / gains.in_frames)
    stride, odds = _SECOND_SIDE // 2, guide  # the guide's memory is free again
    for t, grid in enumerate(np.pad(of_blocks, ((0, 0), (1, 1), (1, 1)), "edge")):
        # A block's centre lies on the border between two cells of its stride.
        shape = np.add(movie.shape[1:], stride // 2)
        odds[t] = upsample(grid, stride, tuple(shape))[stride // 2 :, stride // 2 :]
    return filtered, odds


def _at_rest(
    frames: np.ndarray,
    brightness: np.ndarray,
    noise: FrameNoise,
    factors: np.ndarray,
    is_shifted: bool = False,
) -> _Candidate:
    """Filter the frames as they lie, shot by shot. `factors` are their `noise_factors`."""
    offset, level = np.float32(frames[0].mean()), np.float32(noise.noise.level)
    cells, movie = _cell_variances(_padded(brightness), noise.noise), _padded(frames)
    cells *= factors[:, None, None]
    movie -= offset
    movie /= level
    fits = max(movie.max(), -movie.min()) < _MAX_VALUE
    odds, shots = np.zeros_like(movie), find_shots(movie, cells, noise.noise) if fits else []
    for shot in shots:
        movie[shot], odds[shot] = _filtered(movie[shot], cells[shot], noise, is_shifted)
    movie *= level
    movie += offset
    inner = slice(None), *(slice(MARGINS[0], MARGINS[0] + size) for size in frames.shape[1:])
    return _Candidate(movie[inner], odds[inner], shots)


def _along_drift(
    frames: np.ndarray,
    brightness: np.ndarray,
    noise: FrameNoise,
    factors: np.ndarray,
    drift: np.ndarray,
) -> _Candidate:
    """Filter the frames with their drift undone, and move the result back."""
    from scipy.fft import next_fast_len

    # A shift brings a frame's border inside, so it gets a margin of its own.
    rim, offset = _FIRST_SIDE, np.float32(frames[0].mean())
    sizes = frames.shape[1:]
    margins = [(0, 0), *((rim, next_fast_len(n + 2 * rim, real=True) - n - rim) for n in sizes)]
    frames = shift_frames(np.pad(frames - offset, margins, "symmetric"), drift)
    brightness = roll_frames(np.pad(brightness, margins, "symmetric"), drift)
    estimate, odds, shots = _at_rest(frames, brightness, noise, factors, is_shifted=True)
    del frames, brightness
    inner = slice(None), *(slice(rim, rim + size) for size in sizes)
    estimate = shift_frames(estimate, -drift)[inner] + offset
    return _Candidate(estimate, roll_frames(odds, -drift)[inner], shots)


def estimate_movie(
    frames: np.ndarray, alone: np.ndarray, brightness: np.ndarray, noise: FrameNoise, in_3d: bool
) -> np.ndarray:
    """Denoise finite (t, y, x) frames along time. `alone` has the result of each by itself.

    The noise's variance is read from `brightness`. With `in_3d`, the frames are slices of volumes,
    and their own results have drawn on the slices beside them.

    Often only a part of the picture drifts. So the frames are filtered both at rest and along any
    drift, and each place takes most from the estimate with the least risk.
    """
    change = np.zeros_like(alone)
    total = np.full_like(alone, _VOLUME_ADVANTAGE**3 if in_3d else 1)

    def add(estimate: np.ndarray, odds: np.ndarray, shots: list[slice]) -> list[slice]:
        estimate -= alone  # in place, as these arrays are large
        estimate *= odds
        change[:] += estimate
        total[:] += odds
        return shots

    factors = noise_factors(frames, brightness, noise.noise)
    total /= factors[:, None, None] ** 2  # a noisier frame's own result has kept much of its noise
    shots = add(*_at_rest(frames, brightness, noise, factors))
    level = noise.noise.coarse_level * float(factors.mean()) ** 0.5
    if (drift := find_drift(frames, alone, level)) is not None:
        moving = add(*_along_drift(frames, brightness, noise, factors, drift))
        # Fast drift looks like cuts at rest. The list that links more frames is the true one.
        shots = max(shots, moving, key=lambda some: sum(one.stop - one.start - 1 for one in some))
    change /= total
    change += alone
    for shot in shots:
        remove_stripes(change[shot], alone[shot])
        movies = change[shot], frames[shot], brightness[shot]
        noises = [noise.noise.scaled(float(one)) for one in factors[shot]]
        restore_events(*movies, noises)
        if drift is not None:
            restore_lasting_spots(*movies, noises)
        restore_flicker(change[shot], frames[shot])
    return change
