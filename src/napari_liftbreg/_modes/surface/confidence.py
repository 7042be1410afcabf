"""How far the height can be trusted, and whether the stack holds a layer at all."""

from typing import NamedTuple

import numpy as np

from ..._runtime.monitor import warn
from .ridges import Ridges
from .scales import Scales
from .volumes import at_heights, blurred

# The confidence rises between these shares of the layer's usual strength, and multiples of noise.
_STRENGTHS, _SIGNIFICANCES = (0.1, 0.5), (2.0, 5.0)
# A sheet is confident in so much of the picture. A surface that is smoothed over a cell keeps this
# share of the columns' greatest strengths on a sheet, but not among loose objects.
_LEAST_CONFIDENT, _LEAST_ON_SURFACE = 0.03, 0.45
# Beside brighter things, a whole sheet shows by its weak cells having this share of the strength of
# its strong ones. Loose objects have up to half as much.
_LEAST_EVEN = 0.33
# In a picture under so many cells wide, a smooth surface easily meets most loose objects, and a
# sheet must keep the second figure's share.
_FEW_CELLS, _LEAST_AMONG_FEW = 4.5, 0.7
# Something thicker than so many slices and this share of the stack is a layer only if it has cells.
_THICK_SLICES, _THICK_SHARE = 7, 0.28
# There is a warning if the surface is lost at an end of the volume in this share of the picture.
_MOST_AT_ENDS = 0.1
# A wall falls by so many σ in a cell's width, and has less than this share of the usual strength.
_WALL_SLOPE, _WALL_STRENGTH = 4.0, 0.3
# A wall parts two tissues if it spans this share of the picture and so many cells. Those of folds
# and around debris are shorter.
_CLIFF_SHARE, _CLIFF_CELLS = 0.8, 6


class Support(NamedTuple):
    """The evidence for a surface."""

    confidence: np.ndarray  # on the grid
    is_sheet: bool  # what is bright lies on it more than loose objects would
    at_ends: float  # the share of the picture in which it is lost at an end of the volume
    has_cliff: bool  # it falls through empty space along a line across the picture


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.asarray(((values - low) / (high - low)).clip(0, 1))


def _has_cliff(ridges: Ridges, heights: np.ndarray, strength: np.ndarray, usual: float) -> bool:
    """Return whether a surface with this strength on it has a long, steep wall without tissue."""
    from scipy.ndimage import binary_dilation, find_objects, label

    is_steep = np.hypot(*np.gradient(heights)) * ridges.cell > _WALL_SLOPE * ridges.sigma
    is_wall = is_steep & (blurred(strength, 1) < _WALL_STRENGTH * usual)
    walls = find_objects(
        label(binary_dilation(is_wall, iterations=max(1, round(ridges.cell / 4))))[0]
    )
    longest = max((np.hypot(*(one.stop - one.start for one in box)) for box in walls), default=0)
    return bool(longest > max(_CLIFF_SHARE * min(heights.shape), _CLIFF_CELLS * ridges.cell))


def measure_support(ridges: Ridges, heights: np.ndarray) -> Support:
    """Compare the strength on the surface with its usual one, the noise, and all other planes."""
    strength = ridges.strength * ~ridges.is_debris
    at_points = at_heights(strength, heights)
    own = ridges.over_cells(at_points)
    usual = ridges.typical(own, 0.7)
    confidence = _ramp(own / usual, *_STRENGTHS)
    confidence *= _ramp(own / max(ridges.noise, 1e-12), *_SIGNIFICANCES) * ridges.has_tissue
    greatest = strength.max(axis=0)
    # Columns count by their strength, so that those with only noise have little say.
    weights = (greatest / ridges.typical(greatest, 0.8)).clip(0, 1) ** 2 * ridges.has_tissue
    on_smooth = at_heights(strength, ridges.smoothed(heights))
    on_surface = np.sum(weights * on_smooth) / (np.sum(weights * greatest) or 1)
    in_cells = ridges.over_cells(on_smooth)
    is_whole = bool(np.quantile(in_cells, 0.2) > _LEAST_EVEN * ridges.typical(in_cells, 0.7))
    is_sheet = bool(on_surface >= _LEAST_ON_SURFACE) or is_whole
    if min(heights.shape) < _FEW_CELLS * ridges.cell:
        is_sheet = bool(on_surface >= _LEAST_AMONG_FEW)
    is_at_end = np.minimum(heights, len(strength) - 1 - heights) < 1.5 * ridges.sigma
    at_ends = np.mean(is_at_end & (confidence < 0.5))
    has_cliff = _has_cliff(ridges, heights, at_points.clip(0), usual)
    return Support(confidence.astype(np.float32), is_sheet, float(at_ends), has_cliff)


def share_of_sheet(confidence: np.ndarray) -> float:
    """Return the share of the picture that is confident in wide areas, not lines or specks."""
    return float(
        np.mean(blurred(np.float32(1) * (confidence > 0.5), min(confidence.shape) / 25) > 0.5)
    )


def is_glow(scales: Scales, support: Support, slices: int) -> bool:
    """Return whether what was found is too thick for a layer, and shows no clear pattern."""
    is_thick = scales.layer_thickness > max(_THICK_SLICES, _THICK_SHARE * slices)
    return is_thick and not (scales.pattern and share_of_sheet(support.confidence) > 0.5)


def checked_confidence(support: Support, is_limited: bool, instead: str | None) -> np.ndarray:
    """Return the confidence, which is 0 if what is bright is no layer, but something `instead`.

    There is a warning if there is no layer, or if it leaves the slices that were searched.
    """
    where = "the slices that were searched" if is_limited else "the stack"
    confidence = np.zeros_like(support.confidence)
    if share_of_sheet(support.confidence) < _LEAST_CONFIDENT:
        confidence = support.confidence  # a speck of tissue may still have its true height
        reason = f"no wide area in {where} is clearly brighter than those above and below it"
    elif instead:
        reason = f"what is bright is {instead}"
    elif not support.is_sheet:
        reason = "what is bright does not lie on one smooth surface"
    else:
        if support.at_ends > _MOST_AT_ENDS:
            warn(
                f"In {support.at_ends:.0%} of the picture the surface runs into an end of {where}, "
                "so the layer may lie beyond it there."
            )
        if support.has_cliff:
            warn(
                "The surface steps through empty space along a line across the picture, so it may "
                "join two layers that hardly overlap. To follow one of them, give slices=."
            )
        return support.confidence
    warn(
        f"No layer was found: {reason}. The height and the projection mean little. Check that the "
        "channel shows a sheet of cells, and that z_axis is the axis of the slices."
    )
    return confidence
