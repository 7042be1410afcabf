"""Looking for a second layer, and hiding the one of two layers that is not wanted."""

from typing import NamedTuple

import numpy as np

from ..._images.resampling import upsample
from ..._iteration.bregman import Bregman
from ..._solvers.backends import make_backend
from .heights import snapped
from .problem import LAYER_TIME, pooling_for, surface_problem, time_unit, usual_labels
from .ridges import Ridges
from .settings import SurfaceSettings
from .volumes import at_heights, binned, nearest_where

# The survey needs only rough surfaces, so it stops at this gap.
_TOL = 0.05
# Two layers are told apart from this distance on, in σ of the layer.
_LEAST_DISTANCE = 3.0
# A layer is present where it has this share of the first's strength, and so many times the noise.
_LEAST_STRENGTH, _SIGNIFICANT = 0.2, 4.0
# There are two layers if both are present in this share of the tissue.
_LEAST_OVERLAP = 0.1


class Layer(NamedTuple):
    """A rough surface on the grid. It goes on beside the other layer where it is not present."""

    heights: np.ndarray  # in samples
    is_present: np.ndarray
    coverage: float  # the mean evidence where it is present, times the share of those places
    positions: np.ndarray  # a few heights on a lattice of fixed size, in the unit of the heights


def _rough_surface(evidence: np.ndarray, cell: float) -> np.ndarray:
    """Return the heights of one long step, in samples."""
    values = np.arange(len(evidence), dtype=float)
    pooling = pooling_for(cell, evidence.shape[1:])
    labels = np.linspace(0, values[-1], usual_labels(len(values)))
    problem = surface_problem(evidence, values, labels, pooling)
    weight = 1 / (LAYER_TIME * time_unit(values, cell, pooling))
    settings = SurfaceSettings(weight=weight, growth=1, tol=_TOL)
    solution = Bregman(problem, settings, make_backend("numba", problem.cells)).solve(1)
    return upsample(solution.image[0], pooling, evidence.shape[1:])


def _surface_beside(
    ridges: Ridges, evidence: np.ndarray, first: np.ndarray, side: int
) -> np.ndarray | None:
    """Return the best surface above (`side` = −1) or below `first`, or None if there is no room.

    What is solved for is the distance from `first`, as layers are roughly parallel.
    """
    room = (len(evidence) - 1 - first if side > 0 else first).max()
    distances = np.arange(_LEAST_DISTANCE * ridges.sigma, room, dtype=np.float32)
    if len(distances) < 2:
        return None
    pooled, base = np.pad(binned(evidence, 2), ((1, 1), (0, 0), (0, 0))), binned(first[None], 2)[0]
    beside = np.array([at_heights(pooled, 1 + base + side * one) for one in distances])
    found = upsample(_rough_surface(beside, ridges.cell / 2), 2, first.shape)
    return np.asarray(snapped(ridges, first + side * (distances[0] + found)))


def _strength_on(ridges: Ridges, heights: np.ndarray) -> np.ndarray:
    """Return the mean strength over each cell of a surface, which is 0 beyond the volume's ends."""
    is_inside = (heights > 0.5) & (heights < len(ridges.strength) - 1.5)
    is_tissue = is_inside & (at_heights(ridges.is_debris.view(np.int8), heights) == 0)
    return ridges.over_cells(at_heights(ridges.strength, heights) * is_tissue)


def _layer(
    ridges: Ridges, evidence: np.ndarray, heights: np.ndarray, is_present: np.ndarray
) -> Layer:
    coverage = float(np.mean(at_heights(evidence, heights) * is_present))
    lattice = np.ix_(*((np.linspace(0.1, 0.9, 9) * size).astype(int) for size in heights.shape))
    return Layer(heights, is_present, coverage, ridges.positions(heights[lattice]))


def find_layers(ridges: Ridges) -> list[Layer]:
    """Return the one layer of a frame, or its upper and its lower one.

    The best surface may follow one layer here and the other there. So each place looks above and
    below it for a partner, and the two are sorted by height.
    """
    evidence = ridges.evidence()
    first = snapped(ridges, _rough_surface(evidence, ridges.cell))
    strength = _strength_on(ridges, first)
    least = max(_LEAST_STRENGTH * ridges.typical(strength), _SIGNIFICANT * ridges.noise)
    distance, best = np.zeros_like(first), np.full_like(first, least)
    for side in (-1, 1):
        other = _surface_beside(ridges, evidence, ridges.over_cells(first), side)
        if other is not None:
            is_apart = side * (other - first) > _LEAST_DISTANCE * ridges.sigma
            found = _strength_on(ridges, other) * is_apart
            distance, best = np.where(found > best, other - first, distance), np.fmax(best, found)
    has_first, has_second = strength > least, best > least
    has_both = has_first & has_second
    if has_both.sum() <= _LEAST_OVERLAP * has_first.sum():
        return [_layer(ridges, evidence, first, has_first)]
    distance = np.where(has_second, distance, distance[nearest_where(has_both)])
    return [
        _layer(
            ridges,
            evidence,
            np.where(is_first, first, first + distance),
            np.where(is_first, has_first, has_second),
        )
        for is_first in (distance > 0, distance < 0)
    ]


def hide_layer(ridges: Ridges, unwanted: Layer, distance: np.ndarray) -> Ridges:
    """Remove a layer where it is present, from halfway to the wanted one at that `distance`."""
    middle = unwanted.heights + distance / 2
    samples = np.arange(len(ridges.values), dtype=np.float32)[:, None, None]
    is_beyond = (samples < middle) == (distance > 0)
    return ridges.without(is_beyond & unwanted.is_present)
