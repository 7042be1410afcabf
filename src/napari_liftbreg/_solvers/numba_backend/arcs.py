"""Quadratic, truncated and absolute costs, exact within each interval.

On an interval, the envelope of each is a straight piece, an arc and a straight piece.
Any of them may be empty, and the arc of the absolute cost is a corner.
"""

import numpy as np

from ..._runtime.compiling import routine
from ..state import Arcs
from .rows import HALF, ONE, ZERO, clamp, row_of

Envelope = tuple[float, float, float, float]


@routine
def _envelope(centre: float, width: float, cutoff: float, known: float, absolute: bool) -> Envelope:
    """The costs at both ends, and the slopes with which the arc begins and ends."""
    to_left, to_right = centre + HALF, HALF - centre
    if absolute:
        left, right = width * abs(to_left), width * abs(to_right)
        first, last, straight = -width, width, abs(centre) >= HALF
    else:
        curvature, reach = width * width, cutoff / width
        left = HALF * curvature * min(to_left * to_left, reach * reach)
        right = HALF * curvature * min(to_right * to_right, reach * reach)
        # From an end that is cut off, the envelope runs along the tangent to the parabola.
        begin = np.sqrt(max(max(to_left, ZERO) ** 2 - reach * reach, ZERO))
        end = np.sqrt(max(max(to_right, ZERO) ** 2 - reach * reach, ZERO))
        first, last = curvature * (begin - to_left), curvature * (to_right - end)
        straight = begin + end >= ONE
    first, last = right - left if straight else first, right - left if straight else last
    return known * left, known * right, known * first, known * last


@routine
def _greatest_height(slope: float, centre: float, softness: float, envelope: Envelope) -> float:
    left, right, first, last = envelope
    on_arc = -slope * (centre + HALF * softness * slope)
    on_right = right - HALF * slope if slope >= last else on_arc
    return left + HALF * slope if slope <= first else on_right


@routine
def _slope_through(height: float, slope: float, place: float, cost: float, skew: float) -> float:
    """The slope of the nearest line that passes on or below one point."""
    excess = max(height + slope * place - cost, ZERO)
    return slope - excess * (skew * place / (ONE + skew * place * place))


@routine
def _newton(place: float, lift: float, target: float, skew: float) -> float:
    excess = max(lift + HALF * place * place, ZERO)
    bend = skew * place * place if excess > ZERO else ZERO
    return place - (place * (ONE + skew * excess) - target) / (ONE + skew * excess + bend)


@routine
def _tangent_slope(height: float, slope: float, centre: float, soft: float, skew: float) -> float:
    """The slope of the nearest line below the parabola: a cubic, nearly linear on ±½."""
    lift, target = soft * height - HALF * centre * centre, soft * slope + centre
    place = clamp(target, -HALF, HALF)
    place = clamp(_newton(place, lift, target, skew), -HALF, HALF)
    place = clamp(_newton(place, lift, target, skew), -HALF, HALF)
    place = clamp(_newton(place, lift, target, skew), -HALF, HALF)
    return (_newton(place, lift, target, skew) - centre) / soft


@routine
def _geometry(arcs: Arcs, interval: int) -> tuple[float, float, float]:
    """The interval's middle and width, and the inverse curvature of the cost on it."""
    width = arcs.labels[interval + 1] - arcs.labels[interval]
    softness = ZERO if arcs.absolute else ONE / (width * width)
    return arcs.labels[interval] + HALF * width, width, softness


@routine
def project_on_arcs(
    arcs: Arcs, interval: int, z: int, y: int, skew: float, rows: np.ndarray
) -> None:
    """As `project_on_hulls`."""
    image, known = arcs.image[z, y], arcs.known[row_of(arcs.known, z, y)]
    middle, width, softness = _geometry(arcs, interval)
    heights, slopes, new_height, new_slope = rows[0], rows[1], rows[2], rows[3]
    cutoff, absolute = arcs.cutoff, arcs.absolute
    for x in range(image.size):
        centre, height, slope = (image[x] - middle) / width, heights[x], slopes[x]
        envelope = _envelope(centre, width, cutoff, known[x], absolute)
        left, right, first, last = envelope
        if absolute:
            best = _slope_through(height, slope, centre, ZERO, skew)
        else:
            best = _tangent_slope(height, slope, centre, softness, skew)
        at_left = _slope_through(height, slope, -HALF, left, skew)
        at_right = _slope_through(height, slope, HALF, right, skew)
        best = at_right if at_right > last else clamp(best, first, last)
        best = at_left if at_left < first else best
        new_slope[x], new_height[x] = best, _greatest_height(best, centre, softness, envelope)


@routine
def measure_arcs(arcs: Arcs, interval: int, z: int, y: int, rows: np.ndarray) -> None:
    """As `measure_hulls`."""
    image, known = arcs.image[z, y], arcs.known[row_of(arcs.known, z, y)]
    middle, width, softness = _geometry(arcs, interval)
    places, slopes, value, height = rows[0], rows[1], rows[2], rows[3]
    cutoff, absolute = arcs.cutoff, arcs.absolute
    for x in range(image.size):
        centre, place = (image[x] - middle) / width, places[x]
        envelope = _envelope(centre, width, cutoff, known[x], absolute)
        corner = width if place > centre else -width
        slope = corner if absolute else width * width * (place - centre)
        slope = clamp(slope, envelope[2], envelope[3])
        value[x] = slope * place + _greatest_height(slope, centre, softness, envelope)
        height[x] = _greatest_height(slopes[x], centre, softness, envelope)
