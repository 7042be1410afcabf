"""The estimate of a short movie of one plane: two filters along time, and each frame's own result.

The constants were chosen on the benchmark's four real movies and its implanted events.
"""

import numpy as np

from ...._images.resampling import block_means, upsample
from ...._runtime.lanes import LANES
from ..dct import block_dct
from ..noise.model import Noise
from .drift import find_drift, rolled
from .haar import MAX_LEVELS
from .shrinkage import Rule, shrink_movie

# The blocks of the first filter are small enough to find spots. Those of the second smooth more.
_FIRST_SIDE, _SECOND_SIDE = 8, LANES
_CELL = _FIRST_SIDE // 2  # the noise's variance is read in squares of this side
# The first filter's thresholds λ, for details and for the means of the longest windows. At
# frequencies where single frames hold only noise, the former is higher by the third figure's share.
_DETAIL_THRESHOLD, _MEAN_THRESHOLD, _EMPTY_MARGIN = 3.0, 1.5, 0.8
_SPECTRUM_FRAMES = 4  # in which those frequencies are found
_GUIDE_THRESHOLD = 0.7  # the second filter's c
# The filter and the frame's own result have equal weight where the filter's risk is this share of
# that of one frame. The own result is made with more care, so it is below 1.
_EQUAL_RISK = 0.8
# Between these median risks, a frame goes over to its own result wholly. It has nothing in common
# with its neighbours.
_UNRELATED_RISKS = 0.8, 1.0


def _padded(movie: np.ndarray, margin: int) -> np.ndarray:
    """Mirror the frames by at least `margin`, and up to whole vectors."""
    margins = [(margin, margin + -(size + 2 * margin) % LANES) for size in movie.shape[1:]]
    return np.pad(movie, [(0, 0), *margins], "symmetric")


def _cell_variances(brightness: np.ndarray, noise: Noise) -> np.ndarray:
    """Return the noise's variance in each cell of each frame, in units of its level squared.

    An event's own photons count only in part, or it would raise its own threshold.
    """
    from scipy.ndimage import gaussian_filter1d

    cells = np.array([block_means(frame, _CELL, _CELL) for frame in brightness])
    variances = np.ones_like(cells) if noise.is_uniform else noise.variance(cells)
    return np.asarray(np.minimum(variances, gaussian_filter1d(variances, 1.0, axis=0)))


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
    return np.asarray(related * (_EQUAL_RISK / ratios) ** 3, np.float32)


def _filtered(
    movie: np.ndarray, cells: np.ndarray, noise: Noise, pattern: float, is_shifted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Apply both filters to a padded movie, and return the result and its `_odds` at each pixel."""
    # A fixed pattern is whole in the mean of the frames. It changes too, if they were shifted.
    in_details, in_means = 1 + pattern * is_shifted, 1 + pattern * min(len(movie), 2**MAX_LEVELS)
    power = noise.power((1, _FIRST_SIDE, _FIRST_SIDE))[0]
    thresholds = _first_thresholds(movie, cells, (1 + pattern) * power)
    rule = Rule(in_details * thresholds * power, in_means * _MEAN_THRESHOLD * power, power)
    guide = shrink_movie(movie, None, _of_blocks(cells), rule).frames

    power = noise.power((1, _SECOND_SIDE, _SECOND_SIDE))[0]
    rule = Rule(in_details * _GUIDE_THRESHOLD * power, in_means * _GUIDE_THRESHOLD * power, power)
    filtered, risks = shrink_movie(movie, guide, _of_blocks(_of_blocks(cells)[:, ::2, ::2]), rule)
    stride, odds = _SECOND_SIDE // 2, guide
    for t, grid in enumerate(np.pad(_odds(risks), ((0, 0), (1, 1), (1, 1)), "edge")):
        # A block's centre lies on the border between two cells of its stride.
        shape = np.add(movie.shape[1:], stride // 2)
        odds[t] = upsample(grid, stride, tuple(shape))[stride // 2 :, stride // 2 :]
    return filtered, odds


def _along_path(
    frames: np.ndarray, brightness: np.ndarray, noise: Noise, pattern: float, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Filter the frames as they lie when rolled by `shifts`. Return the result and its odds."""
    # Rolling brings a frame's border inside, so it gets a margin of its own.
    rim = _FIRST_SIDE * bool(shifts.any())

    def registered(movie: np.ndarray) -> np.ndarray:
        if rim:
            movie = rolled(np.pad(movie, ((0, 0), (rim, rim), (rim, rim)), "symmetric"), shifts)
        return _padded(movie, _SECOND_SIDE)

    def unregistered(movie: np.ndarray) -> np.ndarray:
        height, width = frames.shape[1:]
        movie = movie[:, _SECOND_SIDE:, _SECOND_SIDE:][:, : height + 2 * rim, : width + 2 * rim]
        return rolled(movie, -shifts)[:, rim : rim + height, rim : rim + width]

    offset, level = np.float32(frames[0].mean()), np.float32(noise.level)
    cells, movie = _cell_variances(registered(brightness), noise), registered(frames)
    movie -= offset
    movie /= level
    estimate, odds = map(unregistered, _filtered(movie, cells, noise, pattern, bool(rim)))
    estimate *= level
    estimate += offset
    return estimate, odds


def estimate_movie(
    frames: np.ndarray, alone: np.ndarray, brightness: np.ndarray, noise: Noise, pattern: float
) -> np.ndarray:
    """Denoise finite (t, y, x) frames along time. `alone` has the result of each by itself.

    `noise` is what is new in each frame, and its variance is read from `brightness`. `pattern` is
    the variance of the sensor's fixed pattern over that of the noise.

    Often only a part of the picture drifts. So the frames are filtered both at rest and along the
    drift, and each place takes most from the estimate with the least risk.
    """
    drift = find_drift(frames, alone, noise.coarse_level)
    change, total = np.zeros_like(alone), np.ones_like(alone)
    for shifts in [0 * drift, drift][: 1 + drift.any()]:
        estimate, odds = _along_path(frames, brightness, noise, pattern, shifts)
        # In place, as these arrays are large.
        estimate -= alone
        estimate *= odds
        change += estimate
        total += odds
        del estimate, odds
    change /= total
    change += alone
    return change
