"""`project` and `evaluate` of `lifted.py` for the quadratic, truncated and absolute costs.

Within an interval, the convex envelope of each is a straight piece, an arc of the parabola and a
straight piece. Any of the three may be empty, and the arc of the absolute cost is a corner.
"""

from typing import Any, NamedTuple

from ..._runtime.compiling import routine
from ..._runtime.lanes import absolute, broadcast, maximum, minimum, sqrt, where
from ..problem import AnalyticCost
from .common import HALF, ONE, ZERO, clamp, factor_at, slope_below


class _Envelope(NamedTuple):
    """The envelope in one interval, over the position s from -½ to ½."""

    left: Any  # the costs on the two labels
    right: Any
    first_slope: Any  # where the arc begins, and where it ends
    last_slope: Any
    centre: Any  # the position of the image's value, where the cost is 0
    width: float  # of the interval, in the image's values
    inverse_curvature: float  # of the arc


@routine
def _envelope(cost: AnalyticCost, i: int, y: int, x: int) -> _Envelope:
    width, known = cost.labels[i + 1] - cost.labels[i], factor_at(cost.known, y, x)
    centre = ONE / width * (cost.image[y, x] - (cost.labels[i] + HALF * width))
    to_left, to_right = centre + HALF, HALF - centre
    if cost.is_absolute:
        left, right = width * absolute(to_left), width * absolute(to_right)
        first, last = broadcast(-width), broadcast(width)
        has_arc, inverse_curvature = absolute(centre) < HALF, ZERO
    else:
        curvature, cutoff_square = width * width, (cost.cutoff / width) * (cost.cutoff / width)
        left = HALF * curvature * minimum(to_left * to_left, cutoff_square)
        right = HALF * curvature * minimum(to_right * to_right, cutoff_square)
        # From a label where the cost is cut off, the envelope runs along the tangent to the
        # parabola. These are the lengths of the two tangents.
        before = sqrt(maximum(maximum(to_left, ZERO) * to_left - cutoff_square, ZERO))
        after = sqrt(maximum(maximum(to_right, ZERO) * to_right - cutoff_square, ZERO))
        first, last = curvature * (before - to_left), curvature * (to_right - after)
        has_arc, inverse_curvature = before + after < ONE, ONE / curvature
    first, last = where(has_arc, first, right - left), where(has_arc, last, right - left)
    left, right, first, last = known * left, known * right, known * first, known * last
    return _Envelope(left, right, first, last, centre, width, inverse_curvature)


@routine
def _greatest_a(b: Any, envelope: _Envelope) -> Any:
    """A(b), from where a line of slope b touches the envelope: on a label, or on the arc."""
    on_arc = ZERO - b * (envelope.centre + HALF * envelope.inverse_curvature * b)
    beyond_left = where(b < envelope.last_slope, on_arc, envelope.right - HALF * b)
    return where(b > envelope.first_slope, beyond_left, envelope.left + HALF * b)


@routine
def _newton_step(s: Any, offset: Any, target: Any, ratio: float) -> Any:
    """Improve a root of s · (1 + ratio · max(offset + s² / 2, 0)) = target."""
    s = clamp(s, -HALF, HALF)
    excess = maximum(offset + HALF * s * s, ZERO)
    factor = ONE + ratio * excess
    return s - (s * factor - target) / (factor + where(excess > ZERO, ratio * s * s, ZERO))


@routine
def _slope_below_parabola(a: Any, b: Any, envelope: _Envelope, ratio: float) -> Any:
    """Project the line onto those below the whole parabola, and return its slope.

    The position of the point of contact solves a cubic. That is nearly linear within the
    interval, so four Newton steps are enough.
    """
    centre, inverse_curvature = envelope.centre, envelope.inverse_curvature
    offset = inverse_curvature * a - HALF * centre * centre
    s = target = inverse_curvature * b + centre
    s = _newton_step(_newton_step(s, offset, target, ratio), offset, target, ratio)
    s = _newton_step(_newton_step(s, offset, target, ratio), offset, target, ratio)
    return ONE / inverse_curvature * (s - centre)


@routine
def project_analytic(
    cost: AnalyticCost, i: int, y: int, x: int, a: Any, b: Any, ratio: float
) -> tuple[Any, Any]:
    """The method is that of `project_sampled`, with the arc in the place of a node."""
    envelope = _envelope(cost, i, y, x)
    first, last = envelope.first_slope, envelope.last_slope
    if cost.is_absolute:
        slope = slope_below(a, b, envelope.centre, broadcast(ZERO), ratio)
    else:
        slope = _slope_below_parabola(a, b, envelope, ratio)
    by_left = slope_below(a, b, broadcast(-HALF), envelope.left, ratio)
    by_right = slope_below(a, b, broadcast(HALF), envelope.right, ratio)
    slope = where(by_right > last, by_right, clamp(slope, first, last))
    slope = where(by_left < first, by_left, slope)
    return _greatest_a(slope, envelope), slope


@routine
def evaluate_analytic(
    cost: AnalyticCost, i: int, y: int, x: int, s: Any, b: Any
) -> tuple[Any, Any]:
    """The envelope's value at s is that of its tangent there."""
    envelope = _envelope(cost, i, y, x)
    centre, width = envelope.centre, envelope.width
    slope = where(s > centre, width, -width) if cost.is_absolute else width * width * (s - centre)
    slope = clamp(slope, envelope.first_slope, envelope.last_slope)
    return slope * s + _greatest_a(slope, envelope), _greatest_a(b, envelope)
