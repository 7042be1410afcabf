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
from .changes import find_shots, restore_events, restore_flicker
from .drift import find_drift, roll_frames, shift_frames
from .haar import MAX_LEVELS
from .shrinkage import MARGINS, Rule, shrink_movie

# The blocks of the first filter are small enough to find spots. Those of the second smooth more.
_FIRST_SIDE, _SECOND_SIDE = 8, LANES
_CELL = _FIRST_SIDE // 2  # the noise's variance is read in squares of this side
# The first filter's thresholds λ, for details and for the means of the longest windows. At
# frequencies where single frames hold only noise, the former is higher by the third figure's share.
_DETAIL_THRESHOLD, _MEAN_THRESHOLD, _EMPTY_MARGIN = 3.0, 1.5, 0.8
_SPECTRUM_FRAMES = 4  # in which those frequencies are found
_GUIDE_THRESHOLD = 0.65  # the second filter's c
# The filter and the frame's own result have equal weight where the filter's risk is this share of
# that of one frame. The own result is made with more care, so it is below 1.
_EQUAL_RISK = 0.8
_VOLUME_ADVANTAGE = 1.7  # that of a volume has so many times less risk again
# Between these median risks, a frame goes over to its own result wholly. It has nothing in common
# with its neighbours.
_UNRELATED_RISKS = 0.8, 1.0
# A pattern this weak is taken half for fine texture, which is kept.
_DOUBTFUL_PATTERN = 0.2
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
    variances = gaussian_filter1d(variances, 1.0, axis=0).clip(_OWN_SHARE * variances, variances)
    return np.asarray(variances + np.float32(_ADDED_PHOTONS * (noise.gain / noise.level) ** 2))


def _of_blocks(cells: np.ndarray) -> np.ndarray:
    """Average each 2 × 2 cells of (t, y, x), for blocks that overlap by half."""
    pairs = cells[:, 1:] + cells[:, :-1]
    return np.asarray(pairs[..., 1:] + pairs[..., :-1]) / 4


def _first_thresholds(movie: np.ndarray, cells: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return λ for each frequency of the details, from its mean power in some single frames."""
    some = np.s_[:: len(movie) // _SPECTRUM_FRAMES + 1]
    variances = cells[some].repeat(_CELL, 1).repeat(_CELL, 2)
    blocks = block_dct(movie[None, some], variances[None], _FIRST_SIDE)
    energies = np.mean(blocks.coefficients**2 / (blocks.brightness[:, None, None] + 1e-6), axis=0)
    return np.asarray(_DETAIL_THRESHOLD * (1 + _EMPTY_MARGIN * (energies / power).clip(1) ** -4.0))


def _odds(risks: np.ndarray) -> np.ndarray:
    """Return for each block the filter's weight over that of the frame's own result."""
    ratios = risks[0] / risks[1]
    related = np.interp(np.median(ratios, axis=(1, 2), keepdims=True), _UNRELATED_RISKS, (1, 0))
    # Among few frames the filter can gain little, and loses more where the own result is better.
    related *= (1 - 1 / len(ratios)) ** 3
    return np.asarray(related * (_EQUAL_RISK / ratios) ** 3, np.float32)


def _filtered(
    movie: np.ndarray, cells: np.ndarray, noise: Noise, pattern: float, is_shifted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Apply both filters to a padded movie, and return the result and its `_odds` at each pixel."""
    pattern *= pattern / (pattern + _DOUBTFUL_PATTERN)
    # A fixed pattern is whole in the mean of the frames. It changes too, if they were shifted.
    in_details, in_means = 1 + pattern * is_shifted, 1 + pattern * min(len(movie), 2**MAX_LEVELS)
    power = noise.power((1, _FIRST_SIDE, _FIRST_SIDE))[0]
    thresholds = _first_thresholds(movie, cells, (1 + pattern) * power)
    # The more of the means' noise is the pattern, the more they are like a single frame.
    of_means = _MEAN_THRESHOLD + (thresholds - _MEAN_THRESHOLD) * (1 - 1 / in_means) ** 3
    rule = Rule(in_details * thresholds * power, in_means * of_means * power, power, power)
    guide = shrink_movie(movie, None, _of_blocks(cells), rule).frames

    power = noise.power((1, _SECOND_SIDE, _SECOND_SIDE))[0]
    details, means = in_details * power, in_means * power
    rule = Rule(_GUIDE_THRESHOLD * details, _GUIDE_THRESHOLD * means, details, means)
    filtered, risks = shrink_movie(movie, guide, _of_blocks(_of_blocks(cells)[:, ::2, ::2]), rule)
    risks[1] *= (1 + pattern) / in_details
    stride, odds = _SECOND_SIDE // 2, guide
    of_blocks = _odds(risks)
    for t, grid in enumerate(np.pad(of_blocks, ((0, 0), (1, 1), (1, 1)), "edge")):
        # A block's centre lies on the border between two cells of its stride.
        shape = np.add(movie.shape[1:], stride // 2)
        odds[t] = upsample(grid, stride, tuple(shape))[stride // 2 :, stride // 2 :]
    return filtered, odds


def _at_rest(
    frames: np.ndarray, brightness: np.ndarray, noise: FrameNoise, is_shifted: bool = False
) -> _Candidate:
    """Filter the frames as they lie, shot by shot."""
    offset, level = np.float32(frames[0].mean()), np.float32(noise.noise.level)
    cells, movie = _cell_variances(_padded(brightness), noise.noise), _padded(frames)
    movie -= offset
    movie /= level
    fits = max(movie.max(), -movie.min()) < _MAX_VALUE
    odds, shots = np.zeros_like(movie), find_shots(movie, cells, noise.noise) if fits else []
    for shot in shots:
        movie[shot], odds[shot] = _filtered(movie[shot], cells[shot], *noise, is_shifted)
    movie *= level
    movie += offset
    inner = slice(None), *(slice(MARGINS[0], MARGINS[0] + size) for size in frames.shape[1:])
    return _Candidate(movie[inner], odds[inner], shots)


def _along_drift(
    frames: np.ndarray, brightness: np.ndarray, noise: FrameNoise, drift: np.ndarray
) -> _Candidate:
    """Filter the frames with their drift undone, and move the result back."""
    from scipy.fft import next_fast_len

    # A shift brings a frame's border inside, so it gets a margin of its own.
    rim, offset = _FIRST_SIDE, np.float32(frames[0].mean())
    sizes = frames.shape[1:]
    margins = [(0, 0), *((rim, next_fast_len(n + 2 * rim, real=True) - n - rim) for n in sizes)]
    frames = shift_frames(np.pad(frames - offset, margins, "symmetric"), drift)
    brightness = roll_frames(np.pad(brightness, margins, "symmetric"), drift)
    estimate, odds, shots = _at_rest(frames, brightness, noise, is_shifted=True)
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

    shots = add(*_at_rest(frames, brightness, noise))
    if (drift := find_drift(frames, alone, noise.noise.coarse_level)) is not None:
        moving = add(*_along_drift(frames, brightness, noise, drift))
        shots = max(shots, moving, key=lambda some: sum(one.stop - one.start - 1 for one in some))
    change /= total
    change += alone
    for shot in shots:
        restore_events(change[shot], frames[shot], brightness[shot], noise.noise)
        restore_flicker(change[shot], frames[shot])
    return change
