"""`project` and `evaluate` for the lifted costs, for all intervals and pixels at once.

`numba_backend/lifted.py` defines the two, and the files beside it explain each cost's method.
"""

import itertools
from collections.abc import Iterator

import torch
from torch import Tensor

from ..._lifting.envelopes import SampledCost
from ..._lifting.v_shaped import VShapedCost
from ..problem import AnalyticCost, Cost

_NEWTON_STEPS = 4


def _slope_below(
    a: Tensor, b: Tensor, position: Tensor | float, cost: Tensor | float, ratio: float
) -> Tensor:
    """The slope of the nearest line that passes on or below the point (position, cost)."""
    excess = (a + b * position - cost).clamp(min=0)
    return b - excess * (ratio * position / (1 + ratio * position * position))


def _hulls(cost: SampledCost) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield each interval's node positions, costs and edge slopes, with the nodes on axis -2."""
    for start, stop in itertools.pairwise(cost.starts):
        stored = cost.table[:, :, start:stop]
        stored = (stored.int() & 0xFFFF).float() if stored.dtype == torch.int16 else stored
        positions = cost.positions[start:stop, None]
        edges = stored.diff(dim=-2) * (cost.unit / positions.diff(dim=0))
        yield positions, cost.unit * stored, edges


def _project_sampled(
    cost: SampledCost, a: Tensor, b: Tensor, ratio: float
) -> tuple[Tensor, Tensor]:
    greatest_a, slope = torch.empty_like(a), torch.empty_like(b)
    for i, (positions, costs, edges) in enumerate(_hulls(cost)):
        by_node = _slope_below(a[i, :, :, None], b[i, :, :, None], positions, costs, ratio)
        node = (by_node[:, :, :-1] > edges).sum(-2, keepdim=True)
        by_node[:, :, 1:].clamp_(min=edges)
        chosen = by_node.gather(-2, node)
        slope[i], greatest_a[i] = chosen[:, :, 0], (costs - chosen * positions).amin(-2)
    return greatest_a, slope


def _evaluate_sampled(cost: SampledCost, s: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    value, greatest_a = torch.empty_like(s), torch.empty_like(s)
    for i, (positions, costs, edges) in enumerate(_hulls(cost)):
        here = s[i, :, :, None]
        edge = (here >= positions[1:-1]).sum(-2, keepdim=True)
        value[i] = (costs[:, :, :-1] + edges * (here - positions[:-1])).gather(-2, edge)[:, :, 0]
        greatest_a[i] = (costs - b[i, :, :, None] * positions).amin(-2)
    return value, greatest_a


class _Envelope:
    """An analytic cost's envelope in each interval: a straight piece, an arc, a straight piece."""

    def __init__(self, cost: AnalyticCost) -> None:
        labels = cost.labels[:, None, None, None]
        self.width = width = labels.diff(dim=0)
        self.centre = centre = (cost.image - (labels[:-1] + 0.5 * width)) / width
        to_left, to_right = centre + 0.5, 0.5 - centre
        if cost.is_absolute:
            self.inverse_curvature = 0 * width
            left, right = width * to_left.abs(), width * to_right.abs()
            first, last, is_straight = -width, width, centre.abs() >= 0.5
        else:
            curvature, cutoff_square = width.square(), (cost.cutoff / width).square()
            self.inverse_curvature = 1 / curvature
            left = 0.5 * curvature * torch.minimum(to_left.square(), cutoff_square)
            right = 0.5 * curvature * torch.minimum(to_right.square(), cutoff_square)
            before = (to_left.clamp(min=0).square() - cutoff_square).clamp(min=0).sqrt()
            after = (to_right.clamp(min=0).square() - cutoff_square).clamp(min=0).sqrt()
            first, last = curvature * (before - to_left), curvature * (to_right - after)
            is_straight = before + after >= 1
        self.left, self.right = cost.known * left, cost.known * right
        self.first_slope = cost.known * torch.where(is_straight, right - left, first)
        self.last_slope = cost.known * torch.where(is_straight, right - left, last)

    def greatest_a(self, b: Tensor) -> Tensor:
        on_arc = -b * (self.centre + 0.5 * self.inverse_curvature * b)
        beyond_left = torch.where(b >= self.last_slope, self.right - 0.5 * b, on_arc)
        return torch.where(b <= self.first_slope, self.left + 0.5 * b, beyond_left)

    def slope_below_parabola(self, a: Tensor, b: Tensor, ratio: float) -> Tensor:
        offset = self.inverse_curvature * a - 0.5 * self.centre.square()
        s = target = self.inverse_curvature * b + self.centre
        for _ in range(_NEWTON_STEPS):
            s = s.clamp(-0.5, 0.5)
            excess = (offset + 0.5 * s.square()).clamp(min=0)
            factor = 1 + ratio * excess
            s = s - (s * factor - target) / (factor + ratio * s.square() * (excess > 0))
        return (s - self.centre) / self.inverse_curvature


def _project_analytic(
    cost: AnalyticCost, a: Tensor, b: Tensor, ratio: float
) -> tuple[Tensor, Tensor]:
    envelope = _Envelope(cost)
    if cost.is_absolute:
        slope = _slope_below(a, b, envelope.centre, 0.0, ratio)
    else:
        slope = envelope.slope_below_parabola(a, b, ratio)
    by_left = _slope_below(a, b, -0.5, envelope.left, ratio)
    by_right = _slope_below(a, b, 0.5, envelope.right, ratio)
    slope = torch.clamp(slope, envelope.first_slope, envelope.last_slope)
    slope = torch.where(by_right > envelope.last_slope, by_right, slope)
    slope = torch.where(by_left < envelope.first_slope, by_left, slope)
    return envelope.greatest_a(slope), slope


def _evaluate_analytic(cost: AnalyticCost, s: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    envelope = _Envelope(cost)
    away, width = s - envelope.centre, envelope.width
    slope = width * away.sign() if cost.is_absolute else width.square() * away
    slope = torch.clamp(slope, envelope.first_slope, envelope.last_slope)
    return slope * s + envelope.greatest_a(slope), envelope.greatest_a(b)


def _sides(cost: VShapedCost) -> tuple[Tensor, Tensor]:
    """The slopes before each minimum, and after it."""
    fall = (cost.minima - cost.at_labels[:-1]) / (cost.positions + 0.5)
    return fall, (cost.at_labels[1:] - cost.minima) / (0.5 - cost.positions)


def _greatest_a_below_v(cost: VShapedCost, b: Tensor) -> Tensor:
    on_labels = torch.minimum(cost.at_labels[:-1] + 0.5 * b, cost.at_labels[1:] - 0.5 * b)
    return torch.minimum(on_labels, cost.minima - cost.positions * b)


def _project_v_shaped(
    cost: VShapedCost, a: Tensor, b: Tensor, ratio: float
) -> tuple[Tensor, Tensor]:
    fall, rise = _sides(cost)
    by_left = _slope_below(a, b, -0.5, cost.at_labels[:-1], ratio)
    by_minimum = _slope_below(a, b, cost.positions, cost.minima, ratio)
    by_right = _slope_below(a, b, 0.5, cost.at_labels[1:], ratio)
    slope = torch.where(by_left > fall, torch.maximum(by_minimum, fall), by_left)
    slope = torch.where(slope > rise, torch.maximum(by_right, rise), slope)
    return _greatest_a_below_v(cost, slope), slope


def _evaluate_v_shaped(cost: VShapedCost, s: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    (fall, rise), away = _sides(cost), s.clamp(-0.5, 0.5) - cost.positions
    return cost.minima + torch.maximum(fall * away, rise * away), _greatest_a_below_v(cost, b)


def project(cost: Cost, a: Tensor, b: Tensor, ratio: float) -> tuple[Tensor, Tensor]:
    """Return A(b̃) and b̃ for the minorants of the cost that are nearest to (a, b)."""
    if isinstance(cost, SampledCost):
        return _project_sampled(cost, a, b, ratio)
    if isinstance(cost, VShapedCost):
        return _project_v_shaped(cost, a, b, ratio)
    assert isinstance(cost, AnalyticCost)
    return _project_analytic(cost, a, b, ratio)


def evaluate(cost: Cost, s: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Return the cost's envelopes at the positions s, and A(b)."""
    if isinstance(cost, SampledCost):
        return _evaluate_sampled(cost, s, b)
    if isinstance(cost, VShapedCost):
        return _evaluate_v_shaped(cost, s, b)
    assert isinstance(cost, AnalyticCost)
    return _evaluate_analytic(cost, s, b)
