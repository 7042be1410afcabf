"""Telling a sheet from the edge of a granular mass, such as yolk.

The outermost granules of a mass are bright, have a pattern and lie near one surface, as a sheet
does. Three things tell them apart, and a mass shows all of them:

1. Its light goes on beyond the edge. Beyond a sheet it is mostly dark, even among debris.
2. It has a new pattern at every depth. Even yolk has none, and cells' side walls repeat theirs.
3. Its pattern changes across the edge. A sheet is thin, and looks alike from both its flanks.

The limits were chosen on drawn yolk, and on sheets with debris, vesicles or yolk beneath them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._images.resampling import block_means, upsample
from ..._runtime.decisions import decide
from .confidence import measure_support, share_of_sheet
from .layers import Layer, find_layers
from .ridges import Ridges
from .volumes import at_heights, blurred, checkered, nearest_where

# At each of these depths, in σ of the layer, a mass has at least that share of the light and of the
# contrast on its edge. That allows for its light to fade.
_LEAST_SHARES = {2.5: 0.33, 4.0: 0.22, 5.5: 0.13, 7.0: 0.06}
# The patterns one σ to either side of its edge correlate less than this. A sheet has 0.8 to 0.95.
_MOST_ALIKE = 0.72
# The outermost granules reach so many σ out of the mass, and a sheet so many towards it.
_GRANULE_REACH, _SHEET_REACH = 2.0, 2.5
# A sheet beside a mass is confident in this share of the picture.
_LEAST_SHEET = 0.12

Average = Callable[[np.ndarray], Any]  # of an image: one number, or one for each point


class Beyond(NamedTuple):
    """All on one side of a surface: below it if `side` is 1, and above it if that is −1."""

    heights: np.ndarray
    side: int

    def hidden_in(self, ridges: Ridges) -> Ridges:
        samples = np.arange(len(ridges.values), dtype=np.float32)[:, None, None]
        return ridges.without(self.side * (samples - self.heights) > 0)

    def moved(self, samples: float) -> Beyond:
        """Return the region that begins so many samples further in, or out if negative."""
        return Beyond(self.heights + np.float32(self.side * samples), self.side)


def _light(ridges: Ridges, mass: Beyond, depth: float) -> np.ndarray:
    """Return the picture that lies so many σ inside a mass."""
    return at_heights(ridges.light, mass.moved(depth * ridges.sigma).heights)


def _pattern(ridges: Ridges, picture: np.ndarray, average: Average) -> tuple[np.ndarray, Any]:
    """Return a picture's detail up to the size of a cell, and its power less that of the noise."""
    own, noise = (
        blurred(one, 0.7) - blurred(one, ridges.cell / 2) for one in (picture, checkered(picture))
    )
    return own, np.maximum(average(own**2) - average(noise**2), 1e-20)


def _is_filled(ridges: Ridges, mass: Beyond, average: Average) -> Any:
    """Return whether most places beyond an edge are bright, which is the first sign.

    They are counted, and their light is not summed, so that debris has little say.
    """
    around = blurred(_light(ridges, mass, 0), ridges.cell)
    are_bright = (
        blurred(_light(ridges, mass, d), 1) > s * around for d, s in _LEAST_SHARES.items()
    )
    return np.all([average(one.astype(np.float32)) > 0.5 for one in are_bright], axis=0)


def _is_granular(ridges: Ridges, mass: Beyond, average: Average) -> Any:
    """Return whether the pattern changes beyond an edge and across it: the other two signs."""

    def pattern(depth: float) -> tuple[np.ndarray, Any]:
        return _pattern(ridges, _light(ridges, mass, depth), average)

    (own, own_power), (outer, outer_power), (inner, inner_power) = map(pattern, (0, -1, 1))
    changes = average(outer * inner) < _MOST_ALIKE * np.sqrt(outer_power * inner_power)
    for depth, share in _LEAST_SHARES.items():
        other, power = pattern(depth)
        repeated = average(own * other) ** 2 / own_power  # the part that `own` explains
        changes = changes & (power - repeated > share**2 * own_power)
    return changes


def _is_edge(ridges: Ridges, mass: Beyond, average: Average) -> Any:
    """Return whether a smooth surface shows all three signs of a mass's edge, on `average`."""
    is_filled = _is_filled(ridges, mass, average)
    return is_filled & _is_granular(ridges, mass, average) if is_filled.any() else is_filled


def find_mass(
    ridges: Ridges, heights: np.ndarray, is_present: np.ndarray, may_be_sparse: bool = False
) -> Beyond | None:
    """Return the mass whose edge a surface mostly follows where it `is_present`, or None.

    Where a stack is known to hold a mass, its outer part `may_be_sparse`, and lack the first sign.
    """

    def usual(image: np.ndarray) -> float:
        return float(np.median(ridges.over_cells(image)[is_present]))

    if not is_present.any():
        return None
    edge = ridges.smoothed(heights)  # a surface that met each granule would favour itself
    sides, test = (Beyond(edge, 1), Beyond(edge, -1)), _is_granular if may_be_sparse else _is_edge
    return next((mass for mass in sides if test(ridges, mass, usual)), None)


def lies_on_mass(ridges: Ridges, heights: np.ndarray) -> np.ndarray:
    """Return from 0 to 1 where a surface follows the edge of a mass, as in a hole above yolk."""
    factor = max(1, min(round(ridges.cell / 2), *heights.shape))

    def local(image: np.ndarray) -> np.ndarray:
        return blurred(block_means(image, factor, factor), 0.8 * ridges.cell / factor)

    edge = ridges.smoothed(heights)
    is_edge = _is_edge(ridges, Beyond(edge, 1), local) | _is_edge(ridges, Beyond(edge, -1), local)
    return upsample(is_edge.astype(np.float32), factor, heights.shape).clip(0, 1)


def _true_part(rest: Ridges, layer: Layer, hidden: Beyond) -> np.ndarray:
    """Return where a layer outside a `hidden` mass is a sheet, and not made of its granules."""
    is_confident = measure_support(rest, layer.heights).confidence > 0.5
    is_clear = hidden.side * (hidden.heights - layer.heights) > rest.sigma
    return np.asarray(is_confident & is_clear & (lies_on_mass(rest, layer.heights) < 0.5))


def _bridged(ridges: Ridges, heights: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Return a stiff surface through the known heights, without those that stray onto granules."""
    from scipy.ndimage import median_filter

    factor = max(1, min(round(ridges.cell / 2), *heights.shape))
    filled = block_means(heights[nearest_where(is_known)], factor, factor)
    return ridges.smoothed(upsample(median_filter(filled, 7), factor, heights.shape))


def mass_to_hide(ridges: Ridges, masses: list[Beyond | None], wanted: str | None) -> Beyond | None:
    """Return and report what to hide, if a mass passes for a layer and has a sheet outside it.

    `masses` has what `find_mass` gives for each layer, and at least one mass. That stays if it lies
    on the side of the layer that is `wanted`, or if it holds a sheet.
    """
    # Of two, the inner one is taken, as the outer one may partly be the sheet.
    mass = max(filter(None, masses), key=lambda one: one.side * one.heights.mean())
    name = "lower" if mass.side > 0 else "upper"
    holds_sheet = masses[-1 if name == "lower" else 0] is None  # the layer on its side is no edge
    if wanted == name or holds_sheet:
        return None
    hidden = mass.moved(-_GRANULE_REACH * ridges.sigma)
    rest = hidden.hidden_in(ridges)
    innermost_first = find_layers(rest)[:: -mass.side]
    for layer in innermost_first:
        if share_of_sheet(is_sheet := _true_part(rest, layer, hidden)) > _LEAST_SHEET:
            height = np.median(ridges.positions(mass.heights))
            evidence = f"from a height of about {height:.4g} on, it has a new pattern at each depth"
            decide("Granular mass", "left out, as yolk", evidence, f'layer="{name}"')
            past_sheet = Beyond(_bridged(ridges, layer.heights, is_sheet), mass.side)
            return past_sheet.moved(_SHEET_REACH * ridges.sigma)
    return None
