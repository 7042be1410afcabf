"""One frame's result, from the blend of its iterates."""

from typing import NamedTuple

import numpy as np

from .clean_frames import own_noise
from .groups import Group
from .hot_pixels import without_hot_pixels
from .measurements import Measurements, Padding
from .plan import Plan
from .refine import refine
from .refit import replace_outliers, smooth_inliers


class FrameResult(NamedTuple):
    """The result for a frame or tile of a group of channels, as (channels, z, y, x).

    The arrays are without the padding.
    """

    planes: np.ndarray
    data: np.ndarray  # the input with its defects mended, or NaN if it must not be mixed in time
    kept: np.ndarray  # the values of hot pixels, and NaN elsewhere
    padding: Padding

    def restored(self) -> list[np.ndarray]:
        """Return the planes in the frame's shape, with padding and hot pixels as they were."""
        return self.padding.restore(list(np.where(np.isnan(self.kept), self.planes, self.kept)))

    def layers(self) -> np.ndarray:
        """Return what the refinement along time starts from. See `movie/spans.py`."""
        data, alone = map(self.padding.extend, (self.data, self.planes))
        layers = np.stack([data, alone, self.padding.restore(list(self.kept))], dtype=np.float32)
        if self.padding.mask is not None:
            layers[0][:, self.padding.mask.all(axis=(1, 2))] = np.nan
        return layers


def frame_result(
    plan: Plan, blended: np.ndarray, measured: Measurements, group: Group
) -> FrameResult:
    """Compute the result from the blend and the input, both without padding.

    With a robust data term, the blend only identifies the outliers, and the repaired input is
    smoothed anew. Either estimate then guides the Wiener filters, if `refine` is set.
    """
    settings = plan.settings
    data, kept = measured.planes.astype(np.float32), np.full(blended.shape, np.nan, np.float32)
    if plan.manual:
        return FrameResult(blended, data, kept, measured.padding)
    results = []
    for k, number in enumerate(group.channels):
        guide, image, channel = blended[k], measured.planes[k], plan.channels[number]
        if settings.data_term != "quadratic":
            image = replace_outliers(guide, image, channel)
            guide = smooth_inliers(image, channel, settings)
        if settings.refine:
            noise, shares = plan.noises[number], plan.refinements[number]
            hot = plan.hot_pixels(image, number)
            kept[k][hot] = image[hot]
            image, guide = without_hot_pixels(image, hot), without_hot_pixels(guide, hot)
            if not k:
                brightness = without_hot_pixels(blended[0], hot)
            own = own_noise(image, brightness, noise) if plan.checks_frames else None
            noise = own.noise if own else noise
            guide = refine(image, guide, brightness, noise, channel, shares, plan.keeps_spots)
            data[k] = image
            if own:
                guide, data[k] = own.moderated(guide, image), np.nan
        results.append(guide)
    return FrameResult(np.stack(results, dtype=np.float32), data, kept, measured.padding)
