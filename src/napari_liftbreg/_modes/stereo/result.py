"""From the chosen iterate to the result, with its occlusions and its confidence."""

from typing import NamedTuple

import numpy as np

from ..._runtime.monitor import report
from .backdrop import find_plain_regions, send_backdrop_back
from .confidence import (
    WITHOUT_TEXTURE,
    is_uncorrelated,
    match_confidence,
    unseen_pixels,
    view_correlation,
    warn_of_low_confidence,
)
from .consistency import Matches, occlusion_mask
from .refine import refine_disparity
from .settings import StereoSettings
from .views import Views


class Evidence(NamedTuple):
    """What is kept of the matching until the run ends. The cost volume is too large for that."""

    views: Views
    matches: Matches
    is_consistent: np.ndarray
    repetition: np.ndarray


def make_result(
    iterate: np.ndarray, evidence: Evidence, bounds: tuple[float, float], settings: StereoSettings
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the disparity within `bounds`, and the scale space's further images by name."""
    views, matches, is_consistent, repetition = evidence
    result = iterate.copy()
    if settings.refine:
        result = refine_disparity(result, matches, is_consistent, views.left, views.known)
        result = result.clip(*bounds).astype(np.float32)
    report("refining")
    correlation = view_correlation(views, result)
    confidence = match_confidence(result, matches, correlation, repetition) * views.known
    unseen = unseen_pixels(views, result)
    confidence[unseen] = 0
    plain = find_plain_regions(views, correlation, confidence)
    # The correlation's window carries the texture beside a plain region into it.
    np.minimum(confidence, WITHOUT_TEXTURE, out=confidence, where=plain.pixels)
    is_plain = plain.large
    if settings.refine if settings.backdrop is None else settings.backdrop:
        result, is_backdrop = send_backdrop_back(
            result, confidence, plain, views, bounds[0], is_forced=bool(settings.backdrop)
        )
        confidence[is_backdrop], is_plain = 0, is_plain | is_backdrop
    occlusion = occlusion_mask(result)
    confidence[occlusion] = 0
    # Level stripes and edges have texture, but none that tells one disparity from another.
    is_plain = is_plain | (is_uncorrelated(correlation) & ~unseen & views.known)
    warn_of_low_confidence(is_plain, repetition > 0.5, unseen)
    picture = (255 * np.moveaxis(views.left, 0, -1).clip(0, 1)).astype(np.uint8)
    picture = picture if picture.shape[2] == 3 else picture[..., 0]
    return result, {"occlusion": occlusion, "confidence": confidence, "_view": picture}
