"""What the frames of a time series tell of its noise.

The specimen stays from one frame to the next and the noise does not, so differences of frames hold
little but noise. That settles what one picture cannot. Frames a few apart give the checks: noise is
as strong in their differences, whereas movement grows with time.
"""

from typing import NamedTuple

import numpy as np

from ..dct import block_dct
from ..statistics import Channel
from .grain import Grain, Verdict
from .measure import Known, NoiseEstimate, measure_noise
from .model import Noise

# The lags of the frames that are compared with a first one.
LAGS = 1, 4
_SIDE = 8
_DEGREE = np.indices((_SIDE, _SIDE)).sum(axis=0)
_COARSE, _MIDDLE, _FINE = (
    (_DEGREE > 0) & (_DEGREE < 4),
    (_DEGREE > 6) & (_DEGREE < 10),
    _DEGREE > 10,
)
_MIN_BLOCKS = 32
_MAX_STEP = 8.0  # of a block's mean between the frames, over the usual one
# Differences grow with time if their power at the longer lag is this many times as high.
_GROWTH = 1.25
# Grain in the differences has this many times their finest power. It is light that blinks, and no
# noise, if it has more skew than the second figure.
_MIN_GRAIN, _MAX_SKEW = 2.0, 0.04
# Frames show one scene if their differences have less than this share of their own coarse power.
_RELATED = 0.7
# A pattern's variance over that of the noise is within the estimate's error below the first figure.
# Above the second it is more likely a specimen as fine as the pixels, and is kept.
_PATTERN_RANGE = 0.02, 2.5
# Detail is as white as a pattern if its power falls by less than this factor towards the finest.
_MAX_PATTERN_FALL = 1.5
# One picture has taken specimen for noise if it finds this many times the noise that frames do.
_OVERSTATED = 1.15


class FrameNoise(NamedTuple):
    """The noise of a series. Stores hold the fields in this order."""

    noise: Noise  # what is new in each frame
    pattern: float  # the variance of the sensor's fixed pattern, over that of the former


class Comparison(NamedTuple):
    """The mean power at each DCT frequency of some blocks, relative to their noise."""

    own: np.ndarray
    near: np.ndarray  # half that of the difference from the next frame
    far: np.ndarray  # the same at the longer lag
    shared: np.ndarray  # the covariance with the next frame, less that at the longer lag
    is_related: bool  # the frames show the same scene
    skew: float  # of the coarse part of what changes between them

    def growth(self, band: np.ndarray) -> float:
        return float(self.far[band].sum() / self.near[band].sum())

    @property
    def has_grain(self) -> bool:
        """Whether the differences' power falls towards fine frequencies, without a peak."""
        coarse = self.near[_COARSE].mean()
        return bool(_MIN_GRAIN * self.near[_FINE].mean() < coarse > self.near[_MIDDLE].max())

    @property
    def shares_noise(self) -> bool:
        """Whether neighbouring frames share their noise, as after a running mean or compression.

        Differences then grow with time at all frequencies alike. Movement shows in coarse ones.
        They also grow if later frames are noisier, as when registration has smoothed each frame by
        another amount. The covariance tells that apart.
        """
        fine, middle = self.growth(_FINE), self.growth(_MIDDLE)
        is_shared = 2 * self.shared[_FINE].sum() > (self.far - self.near)[_FINE].sum()
        return bool(fine > _GROWTH and middle - 1 < 2 * (fine - 1) and is_shared)

    def _lasting(self, band: np.ndarray) -> float:
        """Return the power in a band that stays in all frames, over the noise's finest."""
        return float((self.own - self.far)[band].mean() / self.far[_FINE].mean())

    def pattern(self, picture: Verdict | None, is_noise: bool = False) -> float:
        """Return the variance of the white detail that stays in all frames, over that of the noise.

        Unless single pictures show a level floor, some of the finest detail is the specimen's. What
        optics pass falls steeply towards those frequencies, and that fall is continued. Very strong
        detail counts only if the user has said that it `is_noise`.
        """
        fine, (least, most) = self._lasting(_FINE), _PATTERN_RANGE
        if fine <= 0 or (fine >= most and not is_noise):
            return 0.0
        share = fine
        if picture is None or picture.hides_noise or picture.is_doubtful:
            share *= (fine / max(self._lasting(_MIDDLE), fine)) ** 3
        return share if share > least else 0.0

    @property
    def kept_pattern(self) -> float:
        """The same variance for white detail that is too strong to be taken for a pattern, or 0."""
        fine = self._lasting(_FINE)
        is_white = self._lasting(_MIDDLE) < _MAX_PATTERN_FALL * fine
        is_repeated = self.growth(_FINE) < 1 / _GROWTH  # a frame's own noise then stays too
        return fine if fine >= _PATTERN_RANGE[1] and is_white and not is_repeated else 0.0

    def pattern_within(self, level: float) -> float:
        """Return the pattern, however strong, that a noise of `level` spans has room for."""
        room = level**2 / float(self.far[_FINE].mean()) - 1
        return max(min(self.pattern(None, is_noise=True), room), 0.0)


def compare_frames(frames: np.ndarray, channel: Channel) -> Comparison | None:
    """Compare a sample, as (3, patches, z, y, x), with the same at both `LAGS`.

    The spectra are those of the flatter half of the blocks. It returns None if there are too few.
    """
    from scipy.fft import idctn

    if min(frames.shape[-2:]) < _SIDE or not channel.contrast:
        return None
    unit = ((frames - channel.mean) / channel.span).clip(-1e4, 1e4).astype(np.float32)
    unit[:, np.isnan(unit).any(axis=0)] = np.nan
    first, *later = (block_dct(one, one, _SIDE).coefficients.astype(float) for one in unit)
    near, far = ((first - one) ** 2 / 2 for one in later)
    own = (first**2 + later[1] ** 2) / 2
    # Each block is judged by frequencies other than those that are read from it.
    has_noise, coarse = own[:, _FINE].any(axis=1), own[:, _COARSE].sum(axis=1)
    has_noise &= near.any(axis=(1, 2))
    # A step of the lamp between the frames would pass for differences that grow with time.
    steps = np.abs(first - later[1])[:, 0, 0]
    if has_noise.any():
        has_noise &= steps <= _MAX_STEP * np.median(steps[has_noise]) + 1e-6
    if has_noise.sum() < _MIN_BLOCKS:
        return None
    is_flat = has_noise & (coarse <= np.median(coarse[has_noise]))
    is_related = near[has_noise][:, _COARSE].sum() < _RELATED * coarse[has_noise].sum()
    # A difference of two frames has no skew, but one frame against two others has.
    change = (first - (later[0] + later[1]) / 2)[is_flat] * ((_DEGREE > 0) & (_DEGREE < 7))
    pixels = idctn(change, axes=(1, 2), norm="ortho")
    skew = np.mean(np.mean(pixels**3, axis=(1, 2)) / (np.mean(pixels**2, (1, 2)) + 1e-30) ** 1.5)
    own, near, far = (one[is_flat].mean(axis=0) + 1e-30 for one in (own, near, far))
    shared = (first * (later[0] - later[1]))[is_flat].mean(axis=0)
    return Comparison(own, near, far, shared, bool(is_related), float(skew))


def measure_differences(
    frames: np.ndarray,
    channel: Channel,
    brightness: np.ndarray,
    reference: Channel,
    known: Known,
    comparison: Comparison,
    picture: Verdict,
) -> NoiseEstimate | None:
    """Estimate the noise from the differences of neighbouring frames, if they leave no doubt.

    The arguments are as for `measure_noise`, with samples as for `compare_frames`. `picture` is
    what single frames say of their grain.
    """
    if not comparison.is_related or comparison.shares_noise:
        return None
    differences = (frames[0] - frames[1]) / np.sqrt(2) + channel.mean
    means = (brightness[0] + brightness[1]) / 2
    estimate = measure_noise(differences, channel, means, reference, known)
    is_steady = comparison.growth(_COARSE) < _GROWTH and not np.array_equal(
        frames[1], frames[2], True
    )
    verdict, is_noise_before = estimate.verdict, picture.grain is Grain.NOISE
    may_be_noise = is_steady and comparison.has_grain and known.verdict is None
    may_be_noise &= is_noise_before or abs(comparison.skew) < _MAX_SKEW
    if may_be_noise and verdict.grain is Grain.SPECIMEN:
        reason = "it is new in each frame, while the picture stays"
        if not verdict.is_doubtful and not is_noise_before:
            # It has the marks of light too, as speckle has.
            doubt = Verdict(Grain.SPECIMEN, f"{reason}, but it may be light", is_doubtful=True)
            return estimate._replace(verdict=doubt)
        known = known._replace(verdict=Verdict(Grain.NOISE, reason))
        return measure_noise(differences, channel, means, reference, known)
    is_movement = verdict.grain is Grain.NOISE and not (is_steady and comparison.has_grain)
    return None if verdict.is_doubtful or verdict.hides_noise or is_movement else estimate


def corrected_by_frames(
    picture: NoiseEstimate, frames: NoiseEstimate, pattern: float
) -> NoiseEstimate:
    """Return a single frame's noise: that of the `picture`, unless the `frames` know better."""
    noise = frames.noise.scaled(1 + pattern)
    is_unsure = (
        picture.verdict.is_doubtful or picture.verdict.hides_noise or picture.follows_texture
    )
    is_unsure |= frames.verdict.grain is Grain.NOISE and picture.verdict.grain is not Grain.NOISE
    is_unsure |= frames.verdict.is_doubtful
    if not is_unsure and picture.noise.coarse_level < _OVERSTATED * noise.coarse_level:
        return picture
    verdict = frames.verdict
    if verdict.grain is Grain.NONE:
        verdict = Verdict(Grain.SPECIMEN, "it stays from frame to frame, as noise does not")
    return frames._replace(noise=noise, verdict=verdict)
