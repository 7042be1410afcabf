"""Telling whether the grain of the flattest blocks is noise or a crowded specimen.

Grain is power that rises towards coarse frequencies. Interpolation, demosaicing and JPEG give noise
such a spectrum, and so does a specimen that leaves no flat place. Noise that is left in can be seen
and tried again, but an erased specimen cannot be told from a result. So grain counts as noise only
on evidence that is apart from the spectrum that was fitted to it.
"""

from enum import Enum
from typing import NamedTuple

# A blur along rows and columns explains the grain if that has at most this many times the power
# which the finest frequencies predict. Such noise gives up to 1.3 on pictures.
_MAX_EXCESS = 1.5
# Grain that is this much stronger than that reaches into the finest frequencies itself.
_MAX_CLEAR_EXCESS = 10.0
# Fainter grain on white noise is not worth a warning.
_MAX_FAINT_EXCESS = 3.0
# Light is skewed if its skew is over this. Noise gives up to 0.2, and specimens up to 1.2.
_MIN_SKEW = 0.25
# The blocks' means must vary this many times as much as the grain alone would make them. An evenly
# crowded specimen gives 1 to 8, as its coarse frequencies are not quite level.
_MIN_PICTURE = 10.0
# The spectrum of noise levels off towards the coarsest frequencies, to within this factor.
_MAX_RISE = 2.0
# Noise is alike in all blocks, to within these factors. A colour camera smooths plain parts more
# than others, and always makes neighbours share their noise, so its pictures get the second.
_MAX_UNEVENNESS, _MAX_COLOUR_UNEVENNESS, _MAX_FINE_UNEVENNESS = 1.5, 2.5, 1.1
# The grain's variance agrees with the photons' up to the first factor, and is far above it beyond
# the second.
_FITS_CAMERA, _EXCEEDS_CAMERA = 1.5, 3.0


class Evidence(NamedTuple):
    """What the flattest blocks show beside their mean spectrum."""

    has_floor: bool  # the finest frequencies are level, and above the noise of rounding
    excess: float  # the grain's power over what a separable blur of white noise predicts
    skew: float  # of the grain
    fine_skew: float  # of the finest detail
    picture: float  # the variance of the blocks' means, over what the grain alone gives them
    rise: float  # the power at the coarsest frequencies, over the trend of the next ones
    unevenness: float  # the grain's power in the next flattest blocks, over that in the flattest
    fine_unevenness: float  # the same for the finest detail
    is_colour: bool
    over_photons: float | None  # the grain's variance over the photons', if the camera is known

    @property
    def has_even_detail(self) -> bool:
        """Whether the finest detail is alike in all blocks, as noise is and texture is not."""
        return self.fine_unevenness < _MAX_FINE_UNEVENNESS


class Grain(Enum):
    """What the grain is taken for."""

    NONE = "none"  # the noise is nearly white, and there is little else
    NOISE = "noise"
    SPECIMEN = "specimen"
    DOUBTFUL = "doubtful"  # it is kept, like a specimen


class Verdict(NamedTuple):
    """What the grain is taken for, and why, in words for the report."""

    grain: Grain
    reason: str
    hides_noise: bool = False  # a specimen reaches the finest frequencies, where noise is read


def judge_grain(evidence: Evidence) -> Verdict:
    """Say what the grain is, and whether the noise can still be measured beside it."""
    verdict = _first_rule(evidence)
    shows_noise = evidence.has_even_detail and evidence.excess < _MAX_CLEAR_EXCESS
    is_kept = verdict.grain is not Grain.NOISE
    return verdict._replace(hides_noise=is_kept and not evidence.has_floor and not shows_noise)


def _first_rule(evidence: Evidence) -> Verdict:
    """Decide by the first rule that applies. The strongest evidence comes first."""
    # A few photons are skewed too, but most so in their finest detail.
    is_skewed = abs(evidence.skew) > max(_MIN_SKEW, abs(evidence.fine_skew))
    is_on_picture = evidence.picture > _MIN_PICTURE
    is_even = evidence.unevenness < (
        _MAX_COLOUR_UNEVENNESS if evidence.is_colour else _MAX_UNEVENNESS
    )
    is_blur = evidence.excess < _MAX_EXCESS and is_even and not evidence.has_floor
    if evidence.over_photons is not None:
        if evidence.over_photons < _FITS_CAMERA and not evidence.has_floor:
            return Verdict(Grain.NOISE, "it is no stronger than the given camera's noise")
        if evidence.has_floor or (evidence.over_photons > _EXCEEDS_CAMERA and not is_blur):
            return Verdict(Grain.SPECIMEN, "it is more than the given camera's noise explains")
    if evidence.has_floor and (
        is_skewed or not is_on_picture or not is_even or evidence.excess < _MAX_FAINT_EXCESS
    ):
        return Verdict(Grain.SPECIMEN, "it ends on a floor of white noise, as optics leave it")
    if is_blur and not is_skewed:
        return Verdict(Grain.NOISE, "its finest detail predicts the rest, as for blurred noise")
    if is_skewed:
        return Verdict(Grain.SPECIMEN, f"it is skewed as light is, by {abs(evidence.skew):.2f}")
    if evidence.has_floor:
        return Verdict(Grain.DOUBTFUL, "it is as even as noise, but lies on other, white noise")
    if evidence.rise > _MAX_RISE:
        return Verdict(Grain.SPECIMEN, "it goes on growing with its size, as noise does not")
    if not is_even:
        return Verdict(Grain.SPECIMEN, "it differs from place to place, as noise does not")
    if not is_on_picture:
        return Verdict(Grain.DOUBTFUL, "it is as even as noise, but little else is in the image")
    return Verdict(Grain.NOISE, "it is not skewed, and lies on a picture of far more contrast")
