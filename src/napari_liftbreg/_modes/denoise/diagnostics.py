"""Reporting the measured noise to the user, with warnings where the result may disappoint."""

import numpy as np

from ..._runtime.monitor import note, warn
from .noise.measure import NoiseEstimate
from .noise.model import Noise
from .statistics import Channel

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
_COLOUR_NAMES = "brightness", "red against blue", "green against purple"


def _describe_strength(noise: Noise, reference: Channel) -> str:
    """Say how the noise's standard deviation depends on the brightness."""
    if noise.is_uniform:
        return "the same at every brightness"
    levels = noise.level * np.sqrt(
        noise.variance(np.linspace(reference.low, reference.high, 33)[1:-1])
    )
    text = f"from {levels.min():.2g} to {levels.max():.2g} with the brightness"
    rises = noise.gain > 0 and noise.gain * reference.span > noise.level**2
    return text + f" (like photons with a gain of {noise.gain:.2g})" * rises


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


def report_noise(
    measured: NoiseEstimate,
    patches: np.ndarray,
    reference: Channel,
    where: str,
    with_warnings: bool,
) -> None:
    """Describe one channel's noise in a note. `where` is its `channel_name`.

    `with_warnings` adds a warning if there is little noise to remove, or the model fits badly.
    `reference` describes the channel on whose brightness the noise deplevels.
    """
    noise = measured.noise
    strength, correlation = _describe_strength(noise, reference), _describe_correlation(noise)
    note(f"Noise{where}: {noise.level:.3g}, {strength}, {correlation}.")
    if not with_warnings or patches.size < _MIN_PIXELS:
        return
    if _noise_share(patches, noise) < _MIN_NOISE_SHARE:
        warn(
            f"Little could be removed{where}: the noise found, {noise.level:.2g}, is small beside "
            "the detail. If the image does look noisy, denoise the raw data, or give noise."
        )
    elif measured.misfit > _MAX_MISFIT:
        warn(
            f"The noise model does not fit{where}: {measured.misfit:.0%} of the image is much "
            "noisier than its brightness explains, and will stay so. For specks try "
            'data_term="truncated"; for uneven gain, denoise before correcting it, or give noise.'
        )
