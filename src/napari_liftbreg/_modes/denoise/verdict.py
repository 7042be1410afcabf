"""Saying in plain words what was measured, and what gives cause for doubt."""

import numpy as np

from ..._runtime.monitor import note, warn
from .noise.measure import Measured
from .noise.model import Noise
from .statistics import Channel

_NOTABLE_CORRELATION = 0.1  # less is within the estimate's error
_MOST_MISFIT = 0.2  # of the blocks; noise that fits the model gives up to about 0.1
# Noise below this share of the differences between neighbours leaves the image as it looks.
_LEAST_SHARE = 0.2
_FEWEST_PIXELS = 2048  # with fewer, the figures themselves are in doubt
_COLOUR_NAMES = "brightness", "red against blue", "green against purple"


def _strength(noise: Noise, guide: Channel) -> str:
    if noise.is_even:
        return "the same at every brightness"
    ends = noise.level * np.sqrt(noise.variance(np.linspace(guide.low, guide.high, 33)[1:-1]))
    text = f"from {ends.min():.2g} to {ends.max():.2g} with the brightness"
    rises = noise.gain > 0 and noise.gain * guide.span > noise.level**2
    return text + f" (like photons with a gain of {noise.gain:.2g})" * rises


def _sharing(noise: Noise) -> str:
    found = {name: noise.correlation(axis) for axis, name in enumerate("zyx")}
    along = [
        f"{value:.2f} along {name}" for name, value in found.items() if value > _NOTABLE_CORRELATION
    ]
    if not along:
        return "independent from pixel to pixel"
    return f"shared between neighbours (correlation {', '.join(along[::-1])})"


def _removable_share(patches: np.ndarray, noise: Noise) -> float:
    steps = np.diff(patches, axis=-1)
    steps = np.square(steps[np.isfinite(steps)])
    if steps.size < _FEWEST_PIXELS or not steps.any():
        return 1.0
    # Sharp edges and hot pixels would hide noise that is plain to see between them.
    usual = np.minimum(steps, np.quantile(steps[steps > 0][::7], 0.95)).mean()
    return float(noise.level * np.sqrt(2 * (1 - noise.correlation(2)) / usual))


def channel_name(number: int, channels: int, colour: bool) -> str:
    if colour and number < 3:
        return f" in {_COLOUR_NAMES[number]}"
    return f" in channel {number}" * (channels > 1)


def tell(measured: Measured, patches: np.ndarray, guide: Channel, where: str, doubts: bool) -> None:
    noise = measured.noise
    note(f"Noise{where}: {noise.level:.3g}, {_strength(noise, guide)}, {_sharing(noise)}.")
    if not doubts or patches.size < _FEWEST_PIXELS:
        return
    if _removable_share(patches, noise) < _LEAST_SHARE:
        warn(
            f"Little could be removed{where}: the noise found, {noise.level:.2g}, is small beside "
            "the detail. If the image does look noisy, denoise the raw data, or give noise."
        )
    elif measured.misfit > _MOST_MISFIT:
        warn(
            f"The noise model does not fit{where}: {measured.misfit:.0%} of the image is much "
            "noisier than its brightness explains, and will stay so. For specks try "
            'data_term="truncated"; for uneven gain, denoise before correcting it, or give noise.'
        )
