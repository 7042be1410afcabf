"""From the iterates, which have TV's terraces, to one smooth height through the ridge's peaks."""

from collections.abc import Sequence

import numpy as np

from .ridges import POINTS_PER_CELL, Ridges
from .thin_plate import fit_thin_plate
from .volumes import at_heights, at_planes, blurred

# The constants were chosen on the benchmark's scenes that end in 0, and on drawn sheets.
# A peak more than this many samples away belongs to something else.
_MAX_CLIMB = 2
# A peak's weight grows with its square up to this multiple of a typical one.
_FULL_WEIGHT = 1.2
# Two surfaces that are further apart than so many samples follow different things.
_APART = 1.5
# A patch of a later step must gain the full evidence of this share of a cell.
_LEAST_GAIN = 0.25
# What a step of one sample through empty space costs, in the evidence of one point.
_WALL_COST = 0.35
# The weight that holds the plate to the iterate where there is no peak, and that in a gap.
_ITERATE_WEIGHT, _BRIDGE_WEIGHT = 0.003, 0.0005
# The layer comes into view between these shares of its usual strength.
_SEEN = 0.1, 0.3
# The plate's stiffness while it follows the peaks, and the rounds of that.
_FOLLOWING, _ROUNDS = 0.6, 3
# The stiffnesses between which each place chooses, and by how much detail must exceed the noise.
_STIFFNESSES, _DETAIL_THRESHOLD = (150, 8, 0.4), 3.5


def _nearest_peaks(ridges: Ridges, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Climb from `heights` to the peaks, and return their heights by a parabola, and weights."""

    def around(planes: np.ndarray) -> list[np.ndarray]:
        return [at_planes(ridges.peaks, planes + step) for step in (-1, 0, 1)]

    planes = np.rint(heights).astype(np.intp).clip(0, len(ridges.peaks) - 1)
    for _ in range(_MAX_CLIMB):
        before, here, after = around(planes)
        planes += np.where(after > before, after > here, -1 * (before > here))
    before, here, after = around(planes)
    offsets = (after - before) / (2 * np.maximum(2 * here - before - after, 1e-20))
    sizes = here.clip(0) * (here >= np.maximum(before, after))
    weights = np.minimum(sizes / ridges.typical(sizes, 0.7), _FULL_WEIGHT) ** 2
    return planes.astype(np.float32) + offsets.clip(-0.5, 0.5), weights


def snapped(ridges: Ridges, heights: np.ndarray) -> np.ndarray:
    """Return the weighted local mean of the nearest peaks, which is a quick and rough fit."""
    peaks, weights = _nearest_peaks(ridges, heights)
    sigma, own = 0.8 * ridges.cell / POINTS_PER_CELL, 0.05
    total = blurred(weights * peaks + own * heights, sigma)
    return np.asarray(total / (blurred(weights, sigma) + own), np.float32)


def _energy(ridges: Ridges, evidence: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return each point's lack of evidence, plus its slope where it lacks evidence.

    TV charges a jump no more than a slope. This tells them apart: a fold has tissue on its walls,
    and a jump to debris or to another layer crosses empty space.
    """
    lack = 1 - at_heights(evidence, heights)
    slope = np.hypot(*np.gradient(heights)) * (ridges.cell / POINTS_PER_CELL)
    return np.asarray(lack + _WALL_COST * slope * lack**2)


def _better_places(
    ridges: Ridges, evidence: np.ndarray, old: np.ndarray, new: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return where `new` is to replace `old`, and whether that is so in any patch.

    A patch is a connected region in which they lie apart. It is taken if it lowers the energy.
    """
    from scipy.ndimage import label, maximum_filter

    gain = _energy(ridges, evidence, old) - _energy(ridges, evidence, new)
    is_refused, has_patch = np.zeros(old.shape, bool), False
    for is_apart in (new > old + _APART, new < old - _APART):
        patches = label(is_apart)[0]
        with_rims = np.where(is_apart, patches, maximum_filter(patches, 5))
        is_better = np.bincount(with_rims.ravel(), gain.ravel()) > _LEAST_GAIN * ridges.cell**2
        has_patch |= bool(is_better[1:].any())
        is_better[0] = True
        is_refused |= ~is_better[with_rims]
    return ~is_refused, has_patch


def merge_steps(
    ridges: Ridges, evidence: np.ndarray, iterates: Sequence[np.ndarray]
) -> tuple[np.ndarray, int]:
    """Begin with the first iterate, and take from each later one the patches that fit better.

    Late steps bring the folds, but also the debris. The second value is the index of the last
    iterate that gave a patch.
    """
    merged, last = snapped(ridges, iterates[0]), 0
    for index, iterate in enumerate(iterates[1:], 1):
        later = snapped(ridges, iterate)
        is_taken, has_patch = _better_places(ridges, evidence, merged, later)
        merged, last = np.where(is_taken, later, merged), index if has_patch else last
    return merged, last


def is_seen(ridges: Ridges, heights: np.ndarray) -> np.ndarray:
    """Return from 0 to 1 whether the cell around each point shows the layer at that height."""
    strength = ridges.over_cells(at_heights(ridges.strength, heights))
    return np.interp(strength / ridges.typical(strength, 0.7), _SEEN, (0, 1)).astype(np.float32)


def follow_peaks(ridges: Ridges, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Let a supple plate creep from `start` onto the peaks. Return it, them and their weights."""
    unit = (ridges.cell / POINTS_PER_CELL) ** 4
    # Where the layer is not seen, as in a hole or a large cell, the iterate may follow anything.
    seen = is_seen(ridges, start)
    bridge = fit_thin_plate(start, seen + _BRIDGE_WEIGHT, _STIFFNESSES[0] * max(unit, 1), start)
    heights = start = bridge + seen * (start - bridge)
    following = _FOLLOWING * max(unit, 0.3)  # a suppler plate would leave no scatter to measure
    for _ in range(_ROUNDS):
        peaks, weights = _nearest_peaks(ridges, heights)
        weights *= is_seen(ridges, heights) / (1 + (peaks - heights) ** 2)
        peaks = (weights * peaks + _ITERATE_WEIGHT * start) / (weights + _ITERATE_WEIGHT)
        weights += _ITERATE_WEIGHT
        heights = fit_thin_plate(peaks, weights, following, heights)
    return heights, peaks, weights


def smooth_heights(ridges: Ridges, start: np.ndarray) -> np.ndarray:
    """Fit a thin plate to the peaks near `start`, as stiff as each place allows.

    Plates of three stiffnesses are fitted. What a suppler one adds is kept where it stands out
    from the scatter of the peaks, so that a fold stays sharp and noise adds no area.
    """
    heights, peaks, weights = follow_peaks(ridges, start)
    unit = (ridges.cell / POINTS_PER_CELL) ** 4
    window = ridges.cell / 2
    scatter = ridges.typical(
        blurred(weights * (peaks - heights) ** 2, window) / blurred(weights, window)
    )
    smooth = fit_thin_plate(peaks, weights, _STIFFNESSES[0] * unit, heights)
    for stiffness in _STIFFNESSES[1:]:
        detail = fit_thin_plate(peaks, weights, stiffness * unit, heights) - smooth
        power = blurred(detail**2, window)
        noise = _DETAIL_THRESHOLD * scatter * (stiffness * unit) ** -0.25
        smooth += detail * power**2 / (power**2 + noise**2 + 1e-20)
    return smooth


def to_pixels(heights: np.ndarray, binning: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate heights on the grid to the pixels by a cubic spline, whose slope has no steps."""
    from scipy.interpolate import make_interp_spline

    for axis, size in enumerate(shape):
        spline = make_interp_spline(np.arange(heights.shape[axis]), heights, axis=axis)
        heights = spline((np.arange(size) + 0.5) / binning - 0.5)
    return np.ascontiguousarray(heights, np.float32)
