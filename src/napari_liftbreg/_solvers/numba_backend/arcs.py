"""Quadratic, truncated and absolute costs, exact within each interval.

On an interval, the envelope of each is a straight piece, an arc and a straight piece.
Any of them may be empty, and the arc of the absolute cost is a corner.
"""

from typing import Any, NamedTuple

from ..._runtime.compiling import routine
from ..._runtime.lanes import greater, lesser, magnitude, root, spread, where
from ..state import Arcs
from .rows import HALF, ONE, ZERO, clamp, factor_at


class _Envelope(NamedTuple):
    left: Any  # the costs at both ends
    right: Any
    first: Any  # the slopes with which the arc begins and ends
    last: Any
    centre: Any  # where the cost is 0
    width: float
    softness: float  # the inverse curvature


@routine
def _envelope(arcs: Arcs, i: int, row: int, x: int) -> _Envelope:
    width, known = arcs.labels[i + 1] - arcs.labels[i], factor_at(arcs.known, row, x)
    centre = ONE / width * (arcs.image[row, x] - (arcs.labels[i] + HALF * width))
    to_left, to_right = centre + HALF, HALF - centre
    if arcs.absolute:
        left, right, softness = width * magnitude(to_left), width * magnitude(to_right), ZERO
        first, last, is_bent = spread(-width), spread(width), magnitude(centre) < HALF
    else:
        curvature, reach = width * width, (arcs.cutoff / width) * (arcs.cutoff / width)
        left = HALF * curvature * lesser(to_left * to_left, reach)
        right = HALF * curvature * lesser(to_right * to_right, reach)
        # From an end that is cut off, the envelope runs along the tangent to the parabola.
        begin = root(greater(greater(to_left, ZERO) * to_left - reach, ZERO))
        end = root(greater(greater(to_right, ZERO) * to_right - reach, ZERO))
        first, last = curvature * (begin - to_left), curvature * (to_right - end)
        is_bent, softness = begin + end < ONE, ONE / curvature
    first, last = where(is_bent, first, right - left), where(is_bent, last, right - left)
    ends = known * left, known * right, known * first, known * last
    return _Envelope(ends[0], ends[1], ends[2], ends[3], centre, width, softness)


@routine
def _greatest_height(slope: Any, envelope: _Envelope) -> Any:
    on_arc = ZERO - slope * (envelope.centre + HALF * envelope.softness * slope)
    on_right = where(slope < envelope.last, on_arc, envelope.right - HALF * slope)
    return where(slope > envelope.first, on_right, envelope.left + HALF * slope)


@routine
def _slope_through(height: Any, slope: Any, place: Any, cost: Any, skew: float) -> Any:
    """The slope of the nearest line that passes on or below one point."""
    excess = greater(height + slope * place - cost, ZERO)
    return slope - excess * (skew * place / (ONE + skew * place * place))


@routine
def _newton(place: Any, lift: Any, target: Any, skew: float) -> Any:
    place = clamp(place, -HALF, HALF)
    excess = greater(lift + HALF * place * place, ZERO)
    bend = where(excess > ZERO, skew * place * place, ZERO)
    return place - (place * (ONE + skew * excess) - target) / (ONE + skew * excess + bend)


@routine
def _tangent_slope(height: Any, slope: Any, centre: Any, soft: float, skew: float) -> Any:
    """The slope of the nearest line below the parabola: a cubic, nearly linear on ±½."""
    lift, target = soft * height - HALF * centre * centre, soft * slope + centre
    place = _newton(_newton(target, lift, target, skew), lift, target, skew)
    place = _newton(_newton(place, lift, target, skew), lift, target, skew)
    return ONE / soft * (place - centre)


@routine
def project_on_arcs(
    arcs: Arcs, i: int, row: int, x: int, height: Any, slope: Any, skew: float
) -> tuple[Any, Any]:
    """As `project_on_hulls`."""
    envelope = _envelope(arcs, i, row, x)
    left, right, first, last, centre, _, softness = envelope
    if arcs.absolute:
        best = _slope_through(height, slope, centre, spread(ZERO), skew)
    else:
        best = _tangent_slope(height, slope, centre, softness, skew)
    at_left = _slope_through(height, slope, spread(-HALF), left, skew)
    at_right = _slope_through(height, slope, spread(HALF), right, skew)
    best = where(at_right > last, at_right, clamp(best, first, last))
    best = where(at_left < first, at_left, best)
    return _greatest_height(best, envelope), best


@routine
def measure_arcs(arcs: Arcs, i: int, row: int, x: int, at: Any, slope: Any) -> tuple[Any, Any]:
    """As `measure_hulls`."""
    envelope = _envelope(arcs, i, row, x)
    _, _, first, last, centre, width, _ = envelope
    own = where(at > centre, width, -width) if arcs.absolute else width * width * (at - centre)
    own = clamp(own, first, last)
    return own * at + _greatest_height(own, envelope), _greatest_height(slope, envelope)
