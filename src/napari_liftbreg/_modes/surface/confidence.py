"""How far the height can be trusted, and whether the stack holds a layer at all."""

from typing import NamedTuple

import numpy as np

from ..._runtime.monitor import warn
from .ridges import Ridges
from .volumes import at_heights

# The confidence rises between these shares of the layer's usual strength, and multiples of noise.
_STRENGTHS, _SIGNIFICANCES = (0.1, 0.5), (2.0, 5.0)
# A place is on the surface if that has this share of the greatest strength in its column.
_ON_SURFACE = 0.5
# A sheet has at least so much of the tissue on its surface, and so much of the picture confident.
_LEAST_ON_SURFACE, _LEAST_CONFIDENT = 0.6, 0.03
# There is a warning if this share of the layer lies in the first or last plane.
_MOST_AT_ENDS = 0.2


class Support(NamedTuple):
    """The evidence for a surface: the confidence on the grid, and shares of the tissue."""

    confidence: np.ndarray
    on_surface: float
    at_ends: float

    @property
    def is_sheet(self) -> bool:
        is_seen = np.mean(self.confidence > 0.5) >= _LEAST_CONFIDENT
        return bool(is_seen and self.on_surface >= _LEAST_ON_SURFACE)


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.asarray(((values - low) / (high - low)).clip(0, 1))


def measure_support(ridges: Ridges, heights: np.ndarray) -> Support:
    """Compare the strength on the surface with its usual one, the noise, and all other planes."""
    strength = ridges.strength * ~ridges.is_debris
    own = ridges.over_cells(at_heights(strength, heights))
    confidence = _ramp(own / ridges.typical(own, 0.7), *_STRENGTHS)
    confidence *= _ramp(own / max(ridges.noise, 1e-12), *_SIGNIFICANCES) * ridges.has_tissue
    if not ridges.has_tissue.any():
        return Support(confidence, 0.0, 0.0)
    greatest = ridges.over_cells(strength.max(axis=0))
    reached = ridges.over_cells(at_heights(strength, heights).clip(0))
    is_at_end = (heights < 0.5) | (heights > len(strength) - 1.5)
    return Support(
        confidence.astype(np.float32),
        float(np.mean((reached > _ON_SURFACE * greatest)[ridges.has_tissue])),
        float(np.mean(is_at_end[ridges.has_tissue])),
    )


def warn_if_doubtful(support: Support, is_limited: bool) -> None:
    """Warn if there is no layer, or if it leaves the slices that were searched."""
    if not support.is_sheet:
        reason = (
            "what is bright does not lie on one surface"
            if support.on_surface > 0 and support.on_surface < _LEAST_ON_SURFACE
            else "hardly any place is clearly brighter in some slices than above and below them"
        )
        warn(
            f"No layer was found: {reason}. The height and the projection mean little. Check "
            "that the channel shows a sheet of cells, and that z_axis is the axis of the slices."
        )
    elif support.at_ends > _MOST_AT_ENDS:
        where = "the slices that were searched" if is_limited else "the stack"
        warn(
            f"In {support.at_ends:.0%} of the tissue the surface lies at an end of {where}, so the "
            "layer may lie beyond it there."
        )
