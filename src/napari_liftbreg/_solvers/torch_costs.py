"""The lifted data terms in torch; see `hulls`, `arcs` and `wells` in `numba_backend`."""

from collections.abc import Iterator

import torch
from torch import Tensor

from .._lifting.envelopes import Hulls
from .._lifting.wells import Wells
from .state import Arcs, DataTerm


def _slope_through(
    height: Tensor, slope: Tensor, place: Tensor | float, cost: Tensor | float, skew: float
) -> Tensor:
    excess = (height + slope * place - cost).clamp(min=0)
    return slope - excess * (skew * place / (1 + skew * place * place))


def _intervals(hulls: Hulls) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Each interval's places, costs and edge slopes, with the nodes on axis -2."""
    for start, stop in zip(hulls.starts[:-1], hulls.starts[1:], strict=True):
        levels = hulls.table[:, :, int(start) : int(stop)]
        levels = (levels.int() & 0xFFFF).float() if levels.dtype == torch.int16 else levels
        places, unit = hulls.nodes[int(start) : int(stop), None], float(hulls.unit)
        yield places, unit * levels, levels.diff(dim=-2) * (unit / places.diff(dim=0))


def _project_on_hulls(
    hulls: Hulls, heights: Tensor, slopes: Tensor, skew: float
) -> tuple[Tensor, Tensor]:
    allowed, new = torch.empty_like(heights), torch.empty_like(slopes)
    for i, (places, costs, edges) in enumerate(_intervals(hulls)):
        best = _slope_through(heights[i, :, :, None], slopes[i, :, :, None], places, costs, skew)
        node = (best[:, :, :-1] > edges).sum(-2, keepdim=True)
        best[:, :, 1:].clamp_(min=edges)
        chosen = best.gather(-2, node)
        new[i], allowed[i] = chosen[:, :, 0], (costs - chosen * places).amin(-2)
    return allowed, new


def _measure_hulls(hulls: Hulls, at: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    value, height = torch.empty_like(at), torch.empty_like(at)
    for i, (places, costs, edges) in enumerate(_intervals(hulls)):
        here = at[i, :, :, None]
        edge = (here >= places[1:-1]).sum(-2, keepdim=True)
        value[i] = (costs[:, :, :-1] + edges * (here - places[:-1])).gather(-2, edge)[:, :, 0]
        height[i] = (costs - slopes[i, :, :, None] * places).amin(-2)
    return value, height


class _Envelope:
    """Straight piece, arc and straight piece, for all intervals at once."""

    def __init__(self, arcs: Arcs) -> None:
        labels = arcs.labels[:, None, None, None]
        self.width = width = labels.diff(dim=0)
        self.centre = centre = (arcs.image - (labels[:-1] + 0.5 * width)) / width
        to_left, to_right = centre + 0.5, 0.5 - centre
        if arcs.absolute:
            self.softness = 0 * width
            left, right = width * to_left.abs(), width * to_right.abs()
            first, last, straight = -width, width, centre.abs() >= 0.5
        else:
            curvature, reach = width.square(), (float(arcs.cutoff) / width).square()
            self.softness = 1 / curvature
            left = 0.5 * curvature * torch.minimum(to_left.square(), reach)
            right = 0.5 * curvature * torch.minimum(to_right.square(), reach)
            begin = (to_left.clamp(min=0).square() - reach).clamp(min=0).sqrt()
            end = (to_right.clamp(min=0).square() - reach).clamp(min=0).sqrt()
            first, last = curvature * (begin - to_left), curvature * (to_right - end)
            straight = begin + end >= 1
        self.left, self.right = arcs.known * left, arcs.known * right
        self.first = arcs.known * torch.where(straight, right - left, first)
        self.last = arcs.known * torch.where(straight, right - left, last)

    def greatest_height(self, slope: Tensor) -> Tensor:
        on_arc = -slope * (self.centre + 0.5 * self.softness * slope)
        on_right = torch.where(slope >= self.last, self.right - 0.5 * slope, on_arc)
        return torch.where(slope <= self.first, self.left + 0.5 * slope, on_right)

    def tangent_slope(self, height: Tensor, slope: Tensor, skew: float) -> Tensor:
        lift = self.softness * height - 0.5 * self.centre.square()
        place = target = self.softness * slope + self.centre
        for _ in range(4):
            place = place.clamp(-0.5, 0.5)
            excess = (lift + 0.5 * place.square()).clamp(min=0)
            gain = 1 + skew * excess
            place = place - (place * gain - target) / (gain + skew * place.square() * (excess > 0))
        return (place - self.centre) / self.softness


def _project_on_arcs(
    arcs: Arcs, height: Tensor, slope: Tensor, skew: float
) -> tuple[Tensor, Tensor]:
    envelope = _Envelope(arcs)
    if arcs.absolute:
        best = _slope_through(height, slope, envelope.centre, 0.0, skew)
    else:
        best = envelope.tangent_slope(height, slope, skew)
    at_left = _slope_through(height, slope, -0.5, envelope.left, skew)
    at_right = _slope_through(height, slope, 0.5, envelope.right, skew)
    best = torch.clamp(best, envelope.first, envelope.last)
    best = torch.where(at_right > envelope.last, at_right, best)
    best = torch.where(at_left < envelope.first, at_left, best)
    return envelope.greatest_height(best), best


def _measure_arcs(arcs: Arcs, places: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    envelope = _Envelope(arcs)
    away, width = places - envelope.centre, envelope.width
    slope = width * away.sign() if arcs.absolute else width.square() * away
    slope = torch.clamp(slope, envelope.first, envelope.last)
    return slope * places + envelope.greatest_height(slope), envelope.greatest_height(slopes)


def _sides(wells: Wells) -> tuple[Tensor, Tensor]:
    """The slopes down into each well, and up out of it."""
    fall = (wells.least - wells.ends[:-1]) / (wells.places + 0.5)
    return fall, (wells.ends[1:] - wells.least) / (0.5 - wells.places)


def _height_in_wells(wells: Wells, slope: Tensor) -> Tensor:
    at_ends = torch.minimum(wells.ends[:-1] + 0.5 * slope, wells.ends[1:] - 0.5 * slope)
    return torch.minimum(at_ends, wells.least - wells.places * slope)


def _project_on_wells(
    wells: Wells, height: Tensor, slope: Tensor, skew: float
) -> tuple[Tensor, Tensor]:
    fall, rise = _sides(wells)
    at_left = _slope_through(height, slope, -0.5, wells.ends[:-1], skew)
    at_well = _slope_through(height, slope, wells.places, wells.least, skew)
    at_right = _slope_through(height, slope, 0.5, wells.ends[1:], skew)
    best = torch.where(at_left > fall, torch.maximum(at_well, fall), at_left)
    best = torch.where(best > rise, torch.maximum(at_right, rise), best)
    return _height_in_wells(wells, best), best


def _measure_wells(wells: Wells, places: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    (fall, rise), away = _sides(wells), places.clamp(-0.5, 0.5) - wells.places
    return wells.least + torch.maximum(fall * away, rise * away), _height_in_wells(wells, slopes)


def project_lines(
    data: DataTerm, height: Tensor, slope: Tensor, skew: float
) -> tuple[Tensor, Tensor]:
    """The nearest lines below the cost: the greatest height allowed, and the slope."""
    if isinstance(data, Hulls):
        return _project_on_hulls(data, height, slope, skew)
    if isinstance(data, Wells):
        return _project_on_wells(data, height, slope, skew)
    assert isinstance(data, Arcs)
    return _project_on_arcs(data, height, slope, skew)


def measure_costs(data: DataTerm, places: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    """The cost at `places`, and the greatest height of a line with `slopes` below it."""
    if isinstance(data, Hulls):
        return _measure_hulls(data, places, slopes)
    if isinstance(data, Wells):
        return _measure_wells(data, places, slopes)
    assert isinstance(data, Arcs)
    return _measure_arcs(data, places, slopes)
