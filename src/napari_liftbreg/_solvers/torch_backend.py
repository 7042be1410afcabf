"""The same sweeps in torch. Nothing leaves the device until the energies are read.

The Numba kernels hold the derivations; the names here follow theirs.
"""

import numpy as np
import torch
from torch import Tensor

from .._lifting.labels import Array
from .._runtime.monitor import report, warn
from .numba_backend import NumbaBackend
from .protocol import Backend, Stretch
from .pyramid import Pyramid
from .state import (
    OUTLIER_REACH,
    SPLIT_MASS,
    DataTerm,
    Energies,
    Fidelity,
    Lines,
    Rates,
    Variation,
    add_divergence,
)
from .torch_costs import measure_costs, project_lines


def _gradient(u: Tensor, tv: Variation) -> Tensor:
    gradient = torch.zeros_like(tv.q)
    for component in range(tv.q.shape[1]):
        axis = -1 - component
        inner = gradient[:, component].narrow(axis, 0, u.shape[axis] - 1)
        inner.copy_(torch.diff(u, dim=axis)).mul_(float(tv.reach[component]))
    return gradient


def _pull(q: Tensor, tv: Variation) -> Tensor:
    return add_divergence(-tv.p, q, tv.reach)


def _bound(tv: Variation) -> Tensor:
    return tv.radii[:, None, None, None] * tv.edges


def _length(field: Tensor) -> Tensor:
    return field.square().sum(1).sqrt()


def _ascend(tv: Variation, rates: Rates) -> Tensor:
    free, bound = tv.q + rates.q * _gradient(tv.u, tv), _bound(tv)
    if tv.isotropic:
        new = free * (bound / torch.maximum(_length(free), bound))[:, None]
    else:
        new = torch.clamp(free, -bound[:, None], bound[:, None])
    ahead: Tensor = 2 * new - tv.q
    tv.q.lerp_(new, rates.relaxation)
    return ahead


def _restrict(fine: Tensor, axis: int) -> Tensor:
    fine = fine.movedim(axis, -1)
    first, last = fine[..., :1], fine[..., -1:]
    tail = [0 * last, 0 * last] if fine.shape[-1] % 2 else [last]
    line = torch.cat([first, fine, *tail], -1)
    inner, outer = line[..., 1:-1:2] + line[..., 2::2], line[..., :-2:2] + line[..., 3::2]
    return (0.375 * inner + 0.125 * outer).movedim(-1, axis)


def _prolong(coarse: Tensor, axis: int, size: int) -> Tensor:
    coarse = coarse.movedim(axis, -1)
    line = torch.cat([coarse[..., :1], coarse, coarse[..., -1:]], -1)
    pairs = 0.75 * coarse[..., None] + 0.25 * torch.stack([line[..., :-2], line[..., 2:]], -1)
    return pairs.flatten(-2)[..., :size].movedim(-1, axis)


def _precondition(residual: Tensor, shapes: np.ndarray, gains: np.ndarray) -> Tensor:
    total = float(gains[0]) * residual
    if len(gains) == 1:
        return total
    halved = [axis for axis in (-3, -2, -1) if shapes[0][axis] != shapes[1][axis]]
    for axis in halved:
        residual = _restrict(residual, axis)
    coarse = _precondition(residual, shapes[1:], gains[1:])
    for axis in halved:
        coarse = _prolong(coarse, axis, int(shapes[0][axis]))
    return total + coarse


def _masses_around(t: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
    """The mass above the interval before, and above each interval."""
    padded = torch.cat([torch.ones_like(u[:1]), t, torch.zeros_like(u[:1])])
    return padded[:-1], padded[1:]


def _move_lines(tv: Variation, data: DataTerm, lines: Lines, rates: Rates) -> Tensor:
    before, after = _masses_around(lines.t, tv.u)
    height = lines.height + rates.height * (before - after)
    slope = lines.slope + rates.slope * (tv.u - 0.5 * (before + after))
    allowed, slope = project_lines(data, height, slope, rates.slope / rates.height)
    height = torch.minimum(height, allowed)
    level, push = 2 * height - lines.height, 2 * slope - lines.slope
    lines.height.lerp_(height, rates.relaxation)
    lines.slope.lerp_(slope, rates.relaxation)
    mismatch = (level - 0.5 * push)[1:] - (level + 0.5 * push)[:-1]
    lines.t.sub_(mismatch, alpha=rates.relaxation * rates.t)
    return push


def _total(terms: Tensor) -> Tensor:
    return terms.sum(dtype=torch.float64)


def _measure_variation(u: Tensor, tv: Variation) -> tuple[Tensor, Tensor, Tensor]:
    gradient, bound = _gradient(u, tv), _bound(tv)
    norm = _length(gradient) if tv.isotropic else gradient.abs().sum(1)
    shortfall = bound * norm - (tv.q * gradient).sum(1)
    return _total(bound * norm), _total(shortfall), _total(bound * norm.clamp(max=OUTLIER_REACH))


def _measure_classical(tv: Variation, data: Fidelity, weight: float) -> list[Tensor]:
    total, shortfall, scale = _measure_variation(tv.u, tv)
    miss = data.known * (tv.u - data.image)
    slack = weight * miss + _pull(tv.q, tv)
    gap = data.known * (0.5 / weight) * slack.square() + (1 - data.known) * slack.abs()
    scale = scale + 0.5 * weight * _total(miss.square().clamp(max=OUTLIER_REACH**2))
    return [0.5 * _total(miss.square()), total, shortfall, _total(gap), scale, 0 * total]


def _measure_lifted(tv: Variation, data: DataTerm, lines: Lines, weight: float) -> list[Tensor]:
    u = tv.u.clamp(0, 1).cummin(0).values
    total, shortfall, scale = _measure_variation(u, tv)
    before, after = _masses_around(torch.clamp(lines.t, u[1:], u[:-1]), u)
    mass = before - after
    slopes = _pull(tv.q, tv) / -weight
    value, height = measure_costs(data, (u - after) / mass.clamp(min=1e-12) - 0.5, slopes)
    primal = (mass * value - slopes * u).sum(0)
    dual = (height + 0.5 * slopes - slopes.cumsum(0)).amin(0)
    split = (torch.minimum(1 - u[:-1], u[1:]) > SPLIT_MASS).any(0)
    cost, gap = _total(mass * value), weight * _total(primal - dual)
    return [cost, total, shortfall, gap, scale + weight * cost, _total(split)]


class TorchBackend:
    """Runs on CUDA when torch has it, else on the CPU."""

    name = "torch"
    xp = torch

    def __init__(self) -> None:
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")

    def asarray(self, array: np.ndarray) -> Array:
        array = np.require(array, requirements=["C", "W"])
        # torch can do little with uint16; the costs read the bits back from int16.
        signed = array.view(np.int16) if array.dtype == np.uint16 else array
        return torch.from_numpy(signed).to(self.device)

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array.cpu().numpy())

    def another(self) -> "TorchBackend":
        return TorchBackend()

    def shortcut(
        self, tv: Variation, data: DataTerm, rates: Rates, pyramid: Pyramid, stretch: Stretch
    ) -> None:
        return None

    def fallback(self, error: Exception) -> Backend | None:
        text = str(error).lower()
        wording = "out of memory" in text or "can't allocate memory" in text
        if not (isinstance(error, torch.cuda.OutOfMemoryError) or wording):
            return None
        warn("The torch device ran out of memory, so the run goes on with Numba on the CPU.")
        return NumbaBackend()

    def sweep(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        count: int,
    ) -> Energies:
        rates = Rates(*map(float, rates))
        gains = pyramid.gains(rates.screen, rates.q)
        for sweep in range(count):
            report("solving")
            now = rates._replace(relaxation=1.0) if sweep == count - 1 else rates
            if isinstance(data, Fidelity):
                force = data.known * (tv.u - data.image)
            else:
                assert lines is not None
                force = _move_lines(tv, data, lines, now)
            residual = _pull(_ascend(tv, now), tv).add_(force, alpha=now.fidelity)
            tv.u.sub_(_precondition(residual, pyramid.shapes, gains), alpha=now.relaxation)
        if isinstance(data, Fidelity):
            sums = _measure_classical(tv, data, rates.fidelity)
        else:
            assert lines is not None
            sums = _measure_lifted(tv, data, lines, rates.fidelity)
        return Energies(*torch.stack(sums).tolist())
