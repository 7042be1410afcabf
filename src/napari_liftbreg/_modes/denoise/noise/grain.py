"""Telling whether the grain of the flattest blocks is noise or a crowded specimen.

Grain is power that rises towards coarse frequencies. Interpolation, demosaicing and JPEG give noise
such a spectrum, and so does a specimen that leaves no flat place. Noise that is left in can be seen
and tried again, but an erased specimen cannot be told from a result. So grain counts as noise only
on evidence that is apart from the spectrum that was fitted to it.

The figures in the comments are those of the benchmarks' pictures.
"""

from enum import Enum
from typing import NamedTuple

# A blur along rows and columns explains the grain if that has at most this many times the power
# which the finest frequencies predict. Such noise gives up to 1.3.
_MAX_EXCESS = 1.5
# Up to this excess, the grain leaves the finest frequencies to the noise.
_MAX_FAINT_EXCESS = 3.0
# White noise shows under the grain if it improves a fit by this factor. Blurred noise has 1.
_MIN_FLOOR_GAIN = 1.3
# Below this multiple of the rounding's power, the finest frequencies hold no noise of a detector.
_MIN_FINEST = 2.0
# Optics blur the axes alike to within this factor.
_MAX_ANISOTROPY = 2.5
# Interpolated noise has a reach of 0 ± 0.03, and a fine skew of up to 0.12 from 10 photons on. A
# crowded specimen under a blur of 0.7 pixels has 0.1 and 0.4.
_MAX_REACH, _MAX_FINE_SKEW = 0.04, 0.15
# Demosaicing makes the power rise again by 1.4 or more. Under optics it only falls.
_MIN_REBOUND = 1.3
# A blur makes no fine frequency stronger than the coarse ones: such noise has a peak of up to 1.1.
# One of this height is a periodic pattern.
_MIN_PEAK = 5.0
# Noise has a skew of up to 0.2, and specimens of up to 1.2.
_MIN_SKEW = 0.25
# The finest detail of sharp puncta has a skew of 1.1 or more, and that of noise on them up to 0.6.
# At least the second figure's share of its power is then taken for noise.
_MIN_SHARP_SKEW, _LEAST_NOISE_SHARE = 0.8, 0.02
# Below this skew, grain shows no trace of being light.
_NO_SKEW = 0.1
# The blocks' means must vary this many times as much as the grain alone would make them. An evenly
# crowded specimen gives 1 to 8.
_MIN_PICTURE = 10.0
# Mixing next neighbours makes the power fall by up to this factor. Coarser grain is more like a
# specimen, so the picture must be stronger by the square of the further fall.
_USUAL_FALL = 3.5
# The spectrum of noise levels off towards the coarsest frequencies, to within this factor.
_MAX_RISE = 2.0
# Noise is alike in all blocks, to within these factors in its grain and in its finest detail.
_MAX_UNEVENNESS, _MAX_FINE_UNEVENNESS = 1.5, 1.1
# A colour camera's noise is coloured, with a share of 0.17 to 0.8. Two stains have up to 0.13. A
# camera that has removed its colour noise is recognised only under a picture this strong.
_MIN_COLOUR_SHARE, _STRONG_PICTURE = 0.15, 1000.0
# Crowded stains that went through such a camera have coloured grain too, and a picture up to this.
_STAINED_PICTURE = 200.0
# The grain's variance agrees with the photons' up to the first factor, and is far above it beyond
# the second.
_FITS_CAMERA, _EXCEEDS_CAMERA = 1.5, 3.0


class Evidence(NamedTuple):
    """What the flattest blocks show beside their mean spectrum."""

    has_floor: bool  # the finest frequencies are level, and above the noise of rounding
    floor_gain: float  # how much better a separable spectrum fits if white noise is added to it
    finest: float  # the power at the very finest frequencies, over that of rounding
    anisotropy: float  # the power along one axis over that along the other, at least 1
    rebound: float  # the power at the finest frequencies, over that just below them
    peak: float  # the greatest power at a fine frequency, over the usual one at coarse ones
    excess: float  # the grain's power over what a separable blur of white noise predicts
    reach: float  # the correlation of pixels that are two apart, under that blur
    skew: float  # of the grain
    fine_skew: float  # of the finest detail
    picture: float  # the variance of the blocks' means, over what the grain alone gives them
    broad_picture: float  # the same, without what one bright or dark object adds to it
    fall: float  # the power at a period of 10 pixels, over that at 5
    rise: float  # the power at the coarsest frequencies, over the trend of the next ones
    unevenness: float  # the grain's power in the next flattest blocks, over that in the flattest
    fine_unevenness: float  # the same for the finest detail
    colour_share: (
        float | None
    )  # in an RGB image, the grain in its weakest colour over its strongest
    over_photons: float | None  # the grain's variance over the photons', if the camera is known
    knows_offset: bool  # without that, `over_photons` is a lower bound

    @property
    def is_skewed(self) -> bool:
        return abs(self.skew) > _MIN_SKEW

    @property
    def is_periodic(self) -> bool:
        return self.peak > _MIN_PEAK

    @property
    def is_from_colour_camera(self) -> bool:
        """Whether the grain is coloured as a camera's is, or else very faint in a colour image.

        Crowded stains around one bright object are coloured too, so it takes a broad picture.
        """
        share = self.colour_share
        if not share or self.broad_picture <= _MIN_PICTURE:
            return False
        return share > _MIN_COLOUR_SHARE or self.picture > _STRONG_PICTURE

    @property
    def is_even(self) -> bool:
        """Whether the grain is alike in all blocks.

        That is not asked of a colour camera, which smooths plain parts more than others.
        """
        return self.is_from_colour_camera or self.unevenness < _MAX_UNEVENNESS

    @property
    def is_blur(self) -> bool:
        """Whether the grain has the spectrum of white noise that was blurred."""
        return self.excess < _MAX_EXCESS and self.is_even and not self.has_floor

    @property
    def is_on_picture(self) -> bool:
        """Whether the image holds far more than the grain. That may be mere shading."""
        return self.picture > _MIN_PICTURE * max(self.fall / _USUAL_FALL, 1) ** 2

    @property
    def is_on_clear_picture(self) -> bool:
        """Whether it holds more than a crowded specimen with uneven light or a bright object."""
        is_strong = self._replace(picture=self.picture / _MIN_PICTURE).is_on_picture
        return is_strong and self.is_on_broad_picture

    @property
    def is_on_broad_picture(self) -> bool:
        """Whether much of the image holds far more than the grain."""
        return self.is_on_picture and self.broad_picture > _MIN_PICTURE

    @property
    def nears_floor(self) -> bool:
        """Whether white noise shows under the grain, if only at the very finest frequencies."""
        shows = self.floor_gain > _MIN_FLOOR_GAIN and self.finest > _MIN_FINEST
        return self.has_floor or (shows and self.rebound < _MIN_REBOUND)

    @property
    def is_processed(self) -> bool:
        """Whether the spectrum is one that optics and a detector cannot give.

        Optics blur all directions alike, and a detector then adds white noise. Linear
        interpolation mixes only next neighbours, and a specimen as fine as that is skewed.
        """
        is_short = self.reach < _MAX_REACH and abs(self.fine_skew) < _MAX_FINE_SKEW
        is_interpolated = is_short and not self.nears_floor
        return self.anisotropy > _MAX_ANISOTROPY or self.finest < _MIN_FINEST or is_interpolated

    @property
    def is_sharp_specimen(self) -> bool:
        """Whether the finest detail is skewed as light is, and continues the grain's spectrum."""
        is_light = self.is_skewed and self.fine_skew * self.skew > 0
        is_blur = self.excess < _MAX_FAINT_EXCESS
        return is_light and abs(self.fine_skew) > _MIN_SHARP_SKEW and is_blur

    @property
    def lies_on_blurred_noise(self) -> bool:
        """Whether the finest detail looks like blurred noise, and is apart from the grain."""
        if self.is_periodic:
            return False
        is_apart = self.excess > _MAX_FAINT_EXCESS or self.is_processed
        is_like_noise = self.fine_unevenness < _MAX_FINE_UNEVENNESS and not self.is_skewed
        return is_apart and is_like_noise and (self.is_processed or not self.nears_floor)


class Grain(Enum):
    """What the grain is taken for."""

    NONE = "none found"  # the spectrum is nearly level, and there is nothing to judge
    NOISE = "removed as noise"
    SPECIMEN = "kept as specimen"


class Verdict(NamedTuple):
    """What the grain is taken for, and why, in words for the report."""

    grain: Grain
    reason: str
    is_doubtful: bool = False
    hides_noise: bool = False  # a specimen reaches the finest frequencies, where noise is read
    noise_share: float = 1.0  # of the power there, if most of it seems to be that specimen's


def judge_grain(evidence: Evidence) -> Verdict:
    """Say what the grain is, and whether the noise can be measured beside it."""
    by_camera = _by_camera(evidence)
    if evidence.is_periodic:
        verdict = Verdict(Grain.SPECIMEN, "its spectrum has the peak of a periodic pattern")
    else:
        verdict = by_camera or _by_picture(evidence)
    if verdict.grain is Grain.SPECIMEN and evidence.is_sharp_specimen:
        # A blur explains the grain less well the more white noise lies under it.
        share = float(evidence.excess - 1) / (_MAX_FAINT_EXCESS - 1)
        return verdict._replace(hides_noise=True, noise_share=max(share, _LEAST_NOISE_SHARE))
    # A blur that explains most of a grain far beyond the camera's noise is the specimen's own.
    is_faint = evidence.excess < _MAX_FAINT_EXCESS and not (by_camera or verdict.is_doubtful)
    shows_noise = evidence.has_floor or (evidence.lies_on_blurred_noise and is_faint)
    return verdict._replace(hides_noise=verdict.grain is Grain.SPECIMEN and not shows_noise)


def _by_camera(evidence: Evidence) -> Verdict | None:
    """Compare the grain with the noise of the photons, if the camera is known and that tells."""
    if evidence.over_photons is None:
        return None
    # Grain on a floor is no noise of the detector's, however weak it is.
    if evidence.knows_offset and evidence.over_photons < _FITS_CAMERA and not evidence.has_floor:
        return Verdict(Grain.NOISE, "it is no stronger than the given camera's noise")
    # In the dark, blurred read noise can be far stronger than that of the photons.
    may_be_read_noise = evidence.is_blur and evidence.is_processed and not evidence.is_skewed
    if evidence.has_floor or (evidence.over_photons > _EXCEEDS_CAMERA and not may_be_read_noise):
        return Verdict(Grain.SPECIMEN, "it is more than the given camera's noise explains")
    return None


def _by_picture(evidence: Evidence) -> Verdict:
    """Decide by the first rule that applies. The strongest evidence comes first."""
    # JPEG leaves a trace of a floor too.
    may_be_jpeg = evidence.is_from_colour_camera or evidence.is_on_clear_picture
    if evidence.has_floor or (
        evidence.nears_floor and not may_be_jpeg and not evidence.is_processed
    ):
        is_like_noise = evidence.is_on_clear_picture and evidence.is_even and not evidence.is_skewed
        if is_like_noise and evidence.excess > _MAX_FAINT_EXCESS and evidence.rise < _MAX_RISE:
            reason = "it is as even as noise, but lies on other, white noise"
            return Verdict(Grain.SPECIMEN, reason, is_doubtful=True)
        return Verdict(Grain.SPECIMEN, "it ends on a floor of white noise, as optics leave it")
    # A few photons are skewed too, but most so in their finest detail.
    may_be_photons = evidence.is_on_broad_picture and abs(evidence.fine_skew) > abs(evidence.skew)
    if evidence.is_skewed and not may_be_photons:
        return Verdict(Grain.SPECIMEN, f"it is skewed as light is, by {abs(evidence.skew):.2f}")
    if evidence.rebound > _MIN_REBOUND and evidence.fall < _USUAL_FALL:
        return Verdict(Grain.NOISE, "it has the spectrum of a demosaiced sensor's noise")
    # A crowded specimen that is nearly as fine as the pixels is such a blur too.
    is_sure = evidence.is_processed or may_be_jpeg
    if evidence.is_blur and (is_sure or (evidence.is_on_picture and abs(evidence.skew) < _NO_SKEW)):
        reason = "its finest detail predicts the rest, as for blurred noise"
        return Verdict(Grain.NOISE if is_sure else Grain.SPECIMEN, reason, is_doubtful=not is_sure)
    if evidence.rise > _MAX_RISE:
        return Verdict(Grain.SPECIMEN, "it goes on growing with its size, as noise does not")
    if not evidence.is_even:
        return Verdict(Grain.SPECIMEN, "it differs from place to place, as noise does not")
    if not evidence.is_on_picture:
        reason = "it is as even as noise, but little else is in the image"
        return Verdict(Grain.SPECIMEN, reason, is_doubtful=True)
    if evidence.is_from_colour_camera:
        reason = "it is as even as noise, and coloured as a camera's noise is"
        return Verdict(Grain.NOISE, reason, is_doubtful=evidence.picture < _STAINED_PICTURE)
    reason = "it is as even as noise, but so is a crowded specimen within larger shapes"
    return Verdict(Grain.SPECIMEN, reason, is_doubtful=True)
