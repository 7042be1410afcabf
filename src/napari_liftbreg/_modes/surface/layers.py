"""Looking for a second layer, and hiding the one of two layers that is not wanted."""

from typing import NamedTuple

import numpy as np

from ..._images.resampling import upsample
from ..._iteration.bregman import Bregman
from ..._solvers.backends import make_backend
from .heights import follow_peaks, is_seen, merge_steps, snapped
from .problem import LAYER_TIME, pooling_for, surface_problem, time_unit, usual_labels
from .ridges import Ridges
from .settings import SurfaceSettings
from .volumes import at_heights, binned, blurred, nearest_where

# The survey needs only rough surfaces, so it takes a few long steps and stops each at this gap.
_STEPS, _GROWTH, _TOL = 3, 2.2, 0.05
# Two layers are told apart from this distance on, in σ of the layer.
_LEAST_DISTANCE = 3.0
# A layer is present where it has this share of the first's strength, and so many times the noise.
_LEAST_STRENGTH, _SIGNIFICANT = 0.08, 4.0
# There are two layers if both are present in this share of the tissue.
_LEAST_OVERLAP = 0.1
# A patch of a second layer covers at least so many cells.
_LEAST_PATCH = 2.0
# A second layer covers this many times as much as the median of so many parallel surfaces,
# and among debris the least overlap on top of that.
_OVER_CHANCE, _PARALLELS = 3.5, 7
# The share of the points around it at which a point near a partner has one.
_NEAR_PARTNER = 0.02
# A layer that is present in this share of the picture is taken to go on into its corners.
_COMPLETE = 0.85
# The factor on a pair's summed evidence. One layer alone must still be enough to be followed.
_PAIR_GAIN = 0.75


class Layer(NamedTuple):
    """A rough surface on the grid. It goes on beside the other layer where it is not present."""

    heights: np.ndarray  # in samples
    is_present: np.ndarray
    coverage: float  # the mean evidence where it is present, times the share of those places
    positions: np.ndarray  # a few heights on a lattice of fixed size, to compare frames by
    pattern: np.ndarray  # its evidence less the mean over each cell, to recognise it by


def _rough_surfaces(evidence: np.ndarray, cell: float, steps: int) -> list[np.ndarray]:
    """Return the heights of so many long steps, in samples. The first ends at `LAYER_TIME`."""
    values = np.arange(len(evidence), dtype=float)
    pooling = pooling_for(cell, evidence.shape[1:])
    labels = np.linspace(0, values[-1], usual_labels(len(values)))
    problem = surface_problem(evidence, values, labels, pooling)
    weight = 1 / (LAYER_TIME * time_unit(values, cell, pooling))
    settings = SurfaceSettings(weight=weight, growth=_GROWTH, tol=_TOL)
    bregman = Bregman(problem, settings, make_backend("numba", problem.cells))
    solutions = (bregman.solve(k).image[0] for k in range(1, steps + 1))
    return [upsample(one, pooling, evidence.shape[1:]).copy() for one in solutions]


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
    found = upsample(_rough_surfaces(beside, ridges.cell / 2, 1)[0], 2, first.shape)
    return np.asarray(snapped(ridges, first + side * (distances[0] + found)))


def _strength_on(ridges: Ridges, heights: np.ndarray, most: float = np.inf) -> np.ndarray:
    """Return the mean strength over each cell of a surface, with no point counted above `most`."""
    is_inside = (heights > 0.5) & (heights < len(ridges.strength) - 1.5)
    is_tissue = is_inside & (at_heights(ridges.is_debris.view(np.int8), heights) == 0)
    return ridges.over_cells(np.minimum(at_heights(ridges.strength, heights), most) * is_tissue)


def _without_specks(ridges: Ridges, mask: np.ndarray) -> np.ndarray:
    """Return the mask without its patches that are too small for a layer."""
    from scipy.ndimage import label

    patches = label(mask)[0]
    return np.asarray(
        mask & (np.bincount(patches.ravel()) > _LEAST_PATCH * ridges.cell**2)[patches]
    )


def _parallels(ridges: Ridges, first: np.ndarray, side: int) -> list[np.ndarray]:
    """Return some surfaces parallel to `first`, spread over the room on that side of it."""
    room = np.quantile(len(ridges.values) - 1 - first if side > 0 else first, 0.7)
    distances = np.linspace(_LEAST_DISTANCE * ridges.sigma, room, _PARALLELS)
    return [first + np.float32(side * one) for one in distances]


def _partner(
    ridges: Ridges, evidence: np.ndarray, first: np.ndarray, side: int, usual: float, least: float
) -> np.ndarray:
    """Return the signed distance to a layer on that side of `first`, or 0 where there is none.

    `usual` is the first layer's strength, and `least` that of a layer. No point counts for
    more than twice the usual, so that a speck of debris does not fill its cell.
    """
    other = _surface_beside(ridges, evidence, ridges.over_cells(first), side)
    if other is None:
        return np.zeros_like(first)
    is_apart = side * (other - first) > _LEAST_DISTANCE * ridges.sigma
    is_layer = _without_specks(ridges, is_apart & (_strength_on(ridges, other, 2 * usual) > least))
    # Loose debris lies on any surface, and on the best one little more than on others.
    strengths = (_strength_on(ridges, one, 2 * usual) for one in _parallels(ridges, first, side))
    chance = np.median([np.mean(one > least) for one in strengths])
    is_layer &= is_layer.mean() > _OVER_CHANCE * chance + min(_LEAST_OVERLAP, 10 * chance)
    return np.asarray((other - first) * is_layer)


def _layer(
    ridges: Ridges, evidence: np.ndarray, heights: np.ndarray, is_present: np.ndarray
) -> Layer:
    own = at_heights(evidence, heights)
    coverage, pattern = (
        float(np.mean(own * is_present)),
        (own - ridges.over_cells(own)) * is_present,
    )
    lattice = np.ix_(*((np.linspace(0.1, 0.9, 9) * size).astype(int) for size in heights.shape))
    return Layer(heights, is_present, coverage, ridges.positions(heights[lattice]), pattern)


def _best_surface(ridges: Ridges, evidence: np.ndarray) -> np.ndarray:
    steps = _rough_surfaces(evidence, ridges.cell, _STEPS)
    return merge_steps(ridges, evidence, steps)[0]


def _as_pair(ridges: Ridges, evidence: np.ndarray, distance: np.ndarray) -> list[np.ndarray]:
    """Return the upper and the lower of two surfaces that lie about that `distance` apart.

    A single surface may follow one layer here and the other there. The midline of a pair cannot:
    it is solved for on the sum of the evidence half the distance above and below it.
    """
    padded = np.pad(evidence, ((1, 1), (0, 0), (0, 0)))
    both = np.array(
        [
            at_heights(padded, plane - distance / 2) + at_heights(padded, plane + distance / 2)
            for plane in range(1, len(evidence) + 1)
        ]
    )
    both *= np.float32(_PAIR_GAIN)
    middle = _best_surface(ridges._replace(peaks=both), both.clip(0, 1))
    return [snapped(ridges, middle + side * distance / 2) for side in (-1, 1)]


def _joined_to_first(
    ridges: Ridges, pair: list[np.ndarray], has_both: np.ndarray, first: np.ndarray
) -> list[np.ndarray]:
    """Let the `first` surface stand for one of the pair, where only one layer is present.

    There a pair cannot tell which of the two that is. So each such region goes to the one that
    `first` continues along most of the region's border.
    """
    from scipy.ndimage import label

    nearest = nearest_where(has_both)
    upper, lower = (one[nearest] for one in pair)
    is_at_border = np.hypot(*(np.indices(first.shape) - nearest)) < ridges.cell
    votes = np.sign(first - (upper + lower) / 2) * is_at_border * is_seen(ridges, first)
    regions = label(~has_both)[0]
    is_lower = (np.bincount(regions.ravel(), votes.ravel()) > 0)[regions]
    distance = ridges.over_cells(lower - upper)
    guesses = first - distance * is_lower, first + distance * ~is_lower
    return [np.where(has_both, *both) for both in zip(pair, guesses, strict=True)]


def find_layers(ridges: Ridges) -> list[Layer]:
    """Return the one layer of a frame, or its upper and its lower one.

    Each place of the best surface looks above and below it for a partner. Where it finds both, the
    side that is more common counts.
    """
    evidence = ridges.evidence()
    first = _best_surface(ridges, evidence)
    strength = _strength_on(ridges, first)
    usual = ridges.typical(strength)
    least = max(_LEAST_STRENGTH * usual, _SIGNIFICANT * ridges.noise)
    partners = (_partner(ridges, evidence, first, side, usual, least) for side in (-1, 1))
    rare, common = sorted(partners, key=np.count_nonzero)
    distance = np.abs(np.where(common != 0, common, rare))
    has_both = (strength > least) & (distance != 0)
    if has_both.sum() <= _LEAST_OVERLAP * np.sum(strength > least):
        return [_layer(ridges, evidence, first, strength > least)]
    distance = blurred(distance[nearest_where(has_both)], ridges.cell)

    def is_present(heights: np.ndarray) -> np.ndarray:
        return _strength_on(ridges, heights, 2 * usual) > least

    pair = _as_pair(ridges, evidence, distance)
    # Where the pair slips along a single layer, both seem present, but no partner was found nearby.
    is_near = ridges.over_cells(has_both.astype(np.float32)) > _NEAR_PARTNER
    has_both = is_present(pair[0]) & is_present(pair[1]) & is_near
    has_both = _without_specks(ridges, has_both)
    if has_both.any():
        pair = _joined_to_first(ridges, pair, has_both, first)
    return [_layer(ridges, evidence, one, is_present(one)) for one in pair]


def hide_layer(ridges: Ridges, unwanted: Layer, distance: np.ndarray) -> Ridges:
    """Remove a layer where it is present, from halfway to the wanted one at that `distance`.

    The survey flattens steep corners, where the layer would then pass for the wanted one. So a
    complete one is followed into them first. A partial one could stray onto the wanted layer.
    """
    heights, is_present = unwanted.heights, unwanted.is_present
    if is_present.mean() > _COMPLETE:
        heights = follow_peaks(ridges, heights)[0]
        is_present = is_present | (is_seen(ridges, heights) > 0.5)
    samples = np.arange(len(ridges.values), dtype=np.float32)[:, None, None]
    is_beyond = (samples < heights + distance / 2) == (distance > 0)
    return ridges.without(is_beyond & is_present)
