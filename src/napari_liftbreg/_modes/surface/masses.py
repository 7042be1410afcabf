"""Telling a sheet from the edge of a granular mass, such as yolk.

The outermost granules of a mass are bright, have a pattern and lie near one surface, as a sheet
does. But beyond a sheet the pattern ends, or goes on unchanged as the cells' side walls do. Beyond
the edge of a mass there is a new pattern at every depth.
"""

from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means, upsample
from ..._runtime.decisions import decide
from .confidence import LEAST_ON_SURFACE, measure_support, share_of_sheet
from .layers import Layer, find_layers
from .ridges import Ridges
from .volumes import at_heights, blurred, checkered

# At each of these depths, in σ of the layer, a mass has a new pattern with at least that share of
# the contrast on its edge. That allows for its light to fade. A sheet on a mass has a gap under it.
_LEAST_CONTRASTS = {2.5: 0.33, 3.25: 0.3, 4.0: 0.25, 5.5: 0.17, 7.0: 0.1}
# The outermost granules reach so many σ beyond the edge.
_EDGE_WIDTH = 2.0
# The edge of a mass has a lower `Support.on_surface` than this, and a sharp sheet a higher one.
_MOST_ON_EDGE = 0.87
# A sheet beside a mass is confident in this share of the picture, and is searched for up to so many
# σ towards the mass.
_LEAST_SHEET, _SHEET_WIDTH = 0.15, 2.5


class Mass(NamedTuple):
    """The edge of a granular mass, and its side: 1 if the mass lies below that, and −1 if above."""

    heights: np.ndarray
    side: int

    def hidden_in(self, ridges: Ridges) -> Ridges:
        samples = np.arange(len(ridges.values), dtype=np.float32)[:, None, None]
        return ridges.without(self.side * (samples - self.heights) > -_EDGE_WIDTH * ridges.sigma)

    def is_clear_of(self, ridges: Ridges, heights: np.ndarray) -> np.ndarray:
        """Return where a surface lies too far outside the mass to be made of its granules."""
        return np.asarray(self.side * (self.heights - heights) > (_EDGE_WIDTH + 1) * ridges.sigma)


def _pattern(ridges: Ridges, picture: np.ndarray) -> np.ndarray:
    """Return a picture's detail, from the grid's points up to the size of a cell."""
    return blurred(picture, 0.7) - blurred(picture, ridges.cell / 2)


def find_mass(ridges: Ridges, heights: np.ndarray, is_present: np.ndarray) -> Mass | None:
    """Return the mass whose edge a surface follows where it `is_present`, or None."""
    if not is_present.any():
        return None
    edge = ridges.smoothed(heights)  # a surface that met each granule would favour itself

    def usual(image: np.ndarray) -> float:
        return float(np.median(ridges.over_cells(image)[is_present]))

    def power(picture: np.ndarray) -> float:
        """Return the mean square of a picture's pattern, less that of its noise."""
        signal, noise = (usual(_pattern(ridges, one) ** 2) for one in (picture, checkered(picture)))
        return signal - noise

    on_edge = at_heights(ridges.light, edge)
    own, own_power = _pattern(ridges, on_edge)[is_present], power(on_edge)

    def has_new_pattern(depth: float, least: float) -> bool:
        picture = at_heights(ridges.light, edge + np.float32(depth * ridges.sigma))
        if (whole := power(picture)) <= least**2 * own_power:
            return False
        likeness = np.corrcoef(own, _pattern(ridges, picture)[is_present])[0, 1]
        return bool(whole * (1 - likeness**2) > least**2 * own_power)

    for side in (1, -1) if own_power > 0 else ():
        if all(has_new_pattern(side * depth, least) for depth, least in _LEAST_CONTRASTS.items()):
            is_rough = measure_support(ridges, heights).on_surface < _MOST_ON_EDGE
            return Mass(edge, side) if is_rough else None
    return None


def _is_sheet(ridges: Ridges, layer: Layer, mass: Mass) -> bool:
    """Return whether a surface outside a hidden mass is a sheet, and not its stray granules."""
    support = measure_support(ridges, layer.heights)
    share = share_of_sheet(support.confidence * mass.is_clear_of(ridges, layer.heights))
    return share > _LEAST_SHEET and support.on_surface >= LEAST_ON_SURFACE


def _up_to_sheet(ridges: Ridges, sheet: Layer, side: int) -> Mass:
    """Return the mass that fills all on that side of a sheet. A median keeps out its granules."""
    from scipy.ndimage import median_filter

    factor = max(1, round(ridges.cell / 2))
    usual = median_filter(block_means(sheet.heights, factor, factor), 7, mode="nearest")
    heights = ridges.smoothed(upsample(usual, factor, sheet.heights.shape))
    return Mass(heights + np.float32(side * (_SHEET_WIDTH + _EDGE_WIDTH) * ridges.sigma), side)


def mass_to_hide(ridges: Ridges, layers: list[Layer], wanted: str | None) -> Mass | None:
    """Return and report a mass that passes for one of the `layers`, and has a sheet outside it.

    The mass stays if it lies on the side of the layer that is `wanted`.
    """
    mass = next(
        filter(None, (find_mass(ridges, one.heights, one.is_present) for one in layers)), None
    )
    if mass is None or wanted == (its_side := "lower" if mass.side > 0 else "upper"):
        return None
    rest = mass.hidden_in(ridges)
    sheets = [one for one in find_layers(rest)[:: mass.side] if _is_sheet(rest, one, mass)]
    if len(sheets) == 2 and find_mass(ridges, sheets[1].heights, sheets[1].is_present):
        sheets.pop()  # the first edge lay too deep, and this is the true one
    if not sheets:
        return None
    height = np.median(ridges.positions(mass.heights))
    evidence = f"from a height of about {height:.4g} on, it has a new pattern at every depth"
    decide("Granular mass", "left out, as yolk", evidence, f'layer="{its_side}"')
    return _up_to_sheet(ridges, sheets[-1], mass.side)
