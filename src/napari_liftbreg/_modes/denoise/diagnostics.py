"""Reporting the measured noise to the user, with warnings where the result may disappoint."""

import numpy as np

from ..._runtime.decisions import decide
from ..._runtime.monitor import warn
from .hot_pixels import share_of_specks
from .noise.grain import Grain, Verdict
from .noise.measure import Camera, NoiseEstimate
from .noise.model import Noise
from .statistics import Channel, white_noise_level

# A lower correlation is within the estimate's error, and is not reported.
_NOTABLE_CORRELATION = 0.1
# The share of blocks that may be far noisier than the model says. Noise that fits the model gives
# up to about 0.1.
_MAX_MISFIT = 0.2
# If noise makes up less than this share of the differences between neighbours, denoising hardly
# changes how the image looks.
_MIN_NOISE_SHARE = 0.2
# With fewer pixels, the figures are too uncertain for a warning.
_MIN_PIXELS = 2048
# A sensor seldom has a larger share of hot pixels than this.
_MANY_HOT_PIXELS = 0.005
# From this share on, specks that are too faint for hot pixels cost the result over 0.3 dB.
_MANY_SPECKS = 0.001
# A given camera's variance may differ from the measured one by this factor.
_MAX_CAMERA_ERROR = 2.5
# Impulses raise second differences more than the spread about a median. Fine structure does the
# opposite, and is named if it makes the noise this many times as large.
_MAX_ROBUST_EXCESS = 1.6
# Noise and outliers may put this share of the pixels outside the range of the clean image.
_MAX_OUTSIDE = 0.4
_COLOUR_NAMES = "brightness", "red against blue", "green against purple"


def _figure(value: float, digits: int = 2) -> str:
    """Round a number to so many digits, and write it without an exponent unless it is extreme."""
    return f"{float(f'{value:.{digits}g}'):g}"


def _describe_strength(noise: Noise, reference: Channel) -> str:
    """Say how the noise's standard deviation depends on the brightness."""
    if noise.is_uniform:
        return "the same at every brightness"
    # The lowest pixels are troughs of the noise, and darker than any true brightness.
    darkest = min(reference.low + 3 * reference.noise, reference.mean)
    levels = noise.level * np.sqrt(noise.variance(np.linspace(darkest, reference.high, 32)[:-1]))
    text = f"from {_figure(levels.min())} to {_figure(levels.max())} with the brightness"
    rises = noise.gain > 0 and noise.gain * reference.span > noise.level**2
    return text + f" (like photons with a gain of {_figure(noise.gain)})" * rises


def _describe_correlation(noise: Noise) -> str:
    """Say along which axes the noise of neighbouring pixels is correlated, and how much."""
    found = {name: noise.correlation(axis) for axis, name in enumerate("zyx")}
    along = [
        f"{value:.2f} along {name}" for name, value in found.items() if value > _NOTABLE_CORRELATION
    ]
    if not along:
        return "independent from pixel to pixel"
    return f"shared between neighbours (correlation {', '.join(along[::-1])})"


def _noise_share(patches: np.ndarray, noise: Noise) -> float:
    """Return the noise's share in the RMS difference between neighbours along x.

    Noise of level σ and correlation r contributes σ √(2 (1 − r)). Too small a sample gives 1.
    """
    differences = np.diff(patches, axis=-1)
    differences = np.square(differences[np.isfinite(differences)])
    if differences.size < _MIN_PIXELS or not differences.any():
        return 1.0
    # Sharp edges and hot pixels would hide noise that is plain to see between them.
    mean_square = np.minimum(
        differences, np.quantile(differences[differences > 0][::7], 0.95)
    ).mean()
    return float(noise.level * np.sqrt(2 * (1 - noise.correlation(2)) / mean_square))


def channel_name(number: int, channels: int, colour: bool) -> str:
    """Return a phrase such as " in channel 2" for messages, or "" if there is only one channel."""
    if colour and number < 3:
        return f" in {_COLOUR_NAMES[number]}"
    return f" in channel {number}" * (channels > 1)


def report_padding(share: float) -> None:
    """Say how much of the surveyed pixels is padding."""
    if share:
        choice = f"about {100 * share:.2g} % of the pixels, left as they are"
        decide(
            "Padding",
            choice,
            "they have one value or repeat the edge, and border on noise",
            "padding=False",
        )
    else:
        decide("Padding", "none found", "no flat area borders on noise", "NaN in its place")


def report_hot_pixels(share: float) -> None:
    """Say what share of the sample's pixels is hot, if any is."""
    if share:
        choice = f"about 1 in {float(f'{1 / share:.1g}'):,.0f}, left as they are"
        evidence = "each lies far beyond all its neighbours"
        decide("Hot pixels", choice, evidence, 'hot_pixels=False, or data_term="truncated"')
    if share > _MANY_HOT_PIXELS:
        warn(
            f"{share:.1%} of the pixels lie far beyond all their neighbours, and stay as they are. "
            'To remove such specks, give data_term="truncated". If they are single photons, give '
            "hot_pixels=False."
        )


def report_colour(is_colour: bool) -> None:
    """Say whether three channels are denoised together."""
    if is_colour:
        decide("Colours", "denoised together", "they show the same detail", "color=False")
    else:
        decide("Colours", "denoised apart", "their detail differs, as in stains", "color=True")


def report_steps(steps: int, chosen: int, by_risk: bool) -> None:
    """Say how many steps are planned, and which one is recommended. `chosen` is its index."""
    evidence = "the outliers enter after it"
    if by_risk:
        evidence = "it has the least estimated error, in a trial on a sample"
    choice = f"{steps}, with step {chosen + 1} as the best"
    if chosen >= steps:
        choice = f"{steps}, so the result is too smooth: step {chosen + 1} would be the best"
    decide("Steps", choice, evidence, "weight and steps")


def report_noise(estimate: NoiseEstimate, reference: Channel, where: str, has_camera: bool) -> None:
    """Describe one channel's noise. `where` is its `channel_name`.

    `reference` describes the channel on whose brightness the noise depends.
    """
    noise = estimate.noise
    strength, correlation = _describe_strength(noise, reference), _describe_correlation(noise)
    choice = f"{_figure(noise.level, 3)}, {strength}, {correlation}"
    if has_camera:
        decide(f"Noise{where}", choice, "it follows from the given gain", "another gain")
    else:
        evidence = f"the model fits {1 - estimate.misfit:.0%} of the sample"
        decide(f"Noise{where}", choice, evidence, "noise, or gain and offset")


def report_bright_detail(where: str) -> None:
    """Report that the roughness of a small specimen is kept, since it may be its own detail."""
    evidence = "they are far rougher than that noise, but sharp detail is so as well as photons"
    decide(f"Brightest parts{where}", "kept nearly as they are", evidence, "gain and offset")


def report_grain(verdict: Verdict, where: str, has_camera: bool) -> None:
    """Say what grain coarser than a pixel is taken for, and warn if that is a guess."""
    is_removed = verdict.grain is Grain.NOISE
    other = f"correlated={not is_removed}"
    decide(f"Coarse grain{where}", verdict.grain.value, verdict.reason, other)
    if verdict.is_doubtful:
        warn(
            f"One picture cannot tell whether the coarse grain{where} is specimen or noise: "
            f"{verdict.reason}. It is {verdict.grain.value}. If that is wrong, give {other}."
            + " The camera's gain and offset also settle it."
            * (not has_camera)
        )


def warn_of_camera(estimate: NoiseEstimate, camera: Camera, where: str) -> None:
    """Warn if the image's noise is not the given camera's, or if the gain alone cannot tell it."""
    if estimate.verdict.hides_noise and camera.offset is None and not estimate.verdict.is_doubtful:
        warn(
            f"One picture cannot tell the finest detail{where} from noise, even with the gain. The "
            f"noise may be less than the {_figure(estimate.noise.level)} found, and some detail "
            "lost. The camera's offset settles it."
        )
    elif not 1 / _MAX_CAMERA_ERROR < estimate.over_camera < _MAX_CAMERA_ERROR:
        level = estimate.noise.level
        warn(
            f"The given gain and offset do not fit the image{where}: they mean a noise of "
            f"{_figure(level)}, and {_figure(level * estimate.over_camera**0.5)} was measured. "
            "Check that they are in the image's units, or leave them out."
        )
    elif camera.offset is not None and estimate.below_offset > 2 * estimate.noise.level:
        warn(
            f"The given gain and offset do not fit the image{where}: its darkest parts lie "
            f"{_figure(estimate.below_offset)} below the offset. Check that it is in the image's "
            "units, and was not subtracted already."
        )
    elif estimate.over_gain < 1 / _MAX_CAMERA_ERROR:
        warn(
            f"The given gain and offset do not fit the image{where}: its noise grows with the "
            f"brightness as for a gain of {_figure(camera.gain * estimate.over_gain)}, not "
            f"{_figure(camera.gain)}. Check that it is in counts for each photon."
        )
    elif estimate.over_gain > _MAX_CAMERA_ERROR:
        # This is no warning, as it is just what a right gain is given for on a fine specimen.
        evidence = (
            f"the finest detail grows with the brightness as for a gain of "
            f"{_figure(camera.gain * estimate.over_gain)}, so it is specimen or the gain is too low"
        )
        decide(f"Gain{where}", f"{_figure(camera.gain)}, as given", evidence, "gain=None")


def warn_of_poor_model(
    estimate: NoiseEstimate, patches: np.ndarray, where: str, is_confirmed: bool
) -> None:
    """Warn if there is little noise to remove, or the model fits badly.

    A low noise `is_confirmed` if the differences of frames have shown it.
    """
    if patches.size < _MIN_PIXELS or estimate.verdict.is_doubtful:
        return
    noise = estimate.noise
    if estimate.is_fragmented:
        warn(
            f"Missing pixels or padding break the image{where} into pieces too small to measure "
            f"its noise. That is taken to be white and even, at {_figure(noise.level)}. Give the "
            "camera's gain and offset, or noise."
        )
    elif estimate.verdict.noise_share < 1:
        bound = noise.level / estimate.verdict.noise_share**0.5
        warn(
            f"One picture cannot tell the finest detail{where} from noise, as the specimen is as "
            f"sharp as the pixels. The noise may be up to {_figure(bound)}, and is taken to be "
            f"{_figure(noise.level)}, so little is removed. The camera's gain and offset settle it."
        )
    elif not is_confirmed and _noise_share(patches, noise) < _MIN_NOISE_SHARE:
        warn(
            f"Little could be removed{where}: the noise found, {_figure(noise.level)}, is small "
            "beside the detail. If the image does look noisy, denoise the raw data, or give noise."
            + " If its grain is noise, give correlated=True."
            * (estimate.verdict.grain is Grain.SPECIMEN)
            + " One picture cannot tell that noise from the finest detail, so the result may even "
            "be worse than the input. The camera's gain and offset settle it."
            * estimate.verdict.hides_noise
        )
    elif estimate.verdict.hides_noise:
        warn(
            f"One picture cannot tell the finest detail{where} from noise, as the specimen reaches "
            f"down to the pixels. The noise may be less than the {_figure(noise.level)} found, "
            "and some detail lost. The camera's gain and offset settle it. If the grain is noise, "
            "give correlated=True."
        )
    elif estimate.follows_texture:
        warn(
            f"The noise model does not fit{where}: what looks like noise changes with the "
            "brightness as no detector's does, so some of it may be fine texture, and is lost. "
            "Give the camera's gain and offset, or noise."
        )
    elif estimate.misfit > _MAX_MISFIT:
        warn(
            f"The noise model does not fit{where}: {estimate.misfit:.0%} of the image is much "
            "noisier than its brightness explains, and will stay so. For specks try "
            'data_term="truncated"; for uneven gain, denoise before correcting it, or give noise.'
        )
    elif not is_confirmed and (specks := share_of_specks(patches, noise)) > _MANY_SPECKS:
        warn(
            f"{specks:.1%} of the pixels{where} are specks that the noise found does not explain, "
            "and much of them stays. If they are single photons, as on an EMCCD, give the camera's "
            'gain and offset. If they are faint hot pixels, data_term="truncated" removes them.'
        )


def report_outliers(patches: np.ndarray, channel: Channel, where: str, is_measured: bool) -> None:
    """Say what a robust term takes for noise, and warn if its outliers seem to be the light.

    Among few photons most pixels are dark, and each photon is an outlier.
    """
    if is_measured and channel.contrast:
        evidence = "that is the spread of most pixels about their neighbours' median"
        decide(f"Noise{where}", f"{channel.noise:.3g}, beside the outliers", evidence, "noise")
        if channel.noise > _MAX_ROBUST_EXCESS * (finest := white_noise_level(patches, channel)) > 0:
            warn(
                f"The image{where} has fine structure everywhere, which this data term takes for "
                f"noise and outliers: they seem to be {_figure(channel.noise)}, but the finest "
                f'detail has {_figure(finest)}. Unless it has specks, use data_term="quadratic".'
            )
    values, counts = np.unique(patches[np.isfinite(patches)], return_counts=True)
    if len(values) < 3 or patches.size < _MIN_PIXELS:
        return
    photon = values[1] - values[0]
    is_dark = counts[0] > counts.sum() / 2 and counts[1] > counts[2:].max()
    if is_dark and photon > channel.noise:
        warn(
            f"The image{where} seems to hold few photons: {counts[0] / counts.sum():.0%} of its "
            "pixels are dark. This data term takes single photons for outliers, and loses their "
            'light. Use data_term="quadratic", which keeps the light and leaves hot pixels alone.'
        )


def warn_of_range(patches: np.ndarray, value_range: tuple[float, ...]) -> None:
    """Warn if the labels' range leaves out more of a sample than outliers would explain."""
    low, high = value_range
    known = max(int(np.isfinite(patches).sum()), 1)
    if (share := np.sum((patches < low) | (patches > high)) / known) > _MAX_OUTSIDE:
        warn(
            f"{share:.0%} of the image lies outside value_range=({low:g}, {high:g}), which the "
            "iterates cannot leave. Widen it, or leave it out."
        )
