"""The same sweeps in torch. Nothing leaves the device until the energies are read.

The Numba kernels hold the derivations; the names here follow theirs.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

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
from .torch_pyramid import TorchPyramid


def _gradient(u: Tensor, tv: Variation) -> Tensor:
    parts = []
    for component in range(tv.q.shape[1]):
        axis, reach = -1 - component, float(tv.reach[component])
        change = torch.diff(u, dim=axis, append=u.narrow(axis, -1, 1))
        parts.append(change if reach == 1 else change * reach)
    return torch.stack(parts, 1)


def _pull(q: Tensor, tv: Variation) -> Tensor:
    return add_divergence(-tv.p, q, tv.reach)


def _bound(tv: Variation) -> Tensor:
    return tv.radii[:, None, None, None] * tv.edges


def _length(field: Tensor) -> Tensor:
    return torch.linalg.vector_norm(field, dim=1)


def _ascend(tv: Variation, rates: Any, bound: Tensor) -> Tensor:
    free = torch.addcmul(tv.q, _gradient(tv.u, tv), rates.q)
    if tv.isotropic:
        new = free * (bound / torch.maximum(_length(free), bound))[:, None]
    else:
        new = torch.clamp(free, -bound[:, None], bound[:, None])
    ahead: Tensor = torch.lerp(tv.q, new, 2.0)
    tv.q.lerp_(new, rates.relaxation)
    return ahead


def _masses_around(t: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
    """The mass above the interval before, and above each interval."""
    padded = torch.cat([torch.ones_like(u[:1]), t, torch.zeros_like(u[:1])])
    return padded[:-1], padded[1:]


def _move_lines(tv: Variation, data: DataTerm, lines: Lines, rates: Any, skew: float) -> Tensor:
    before, after = _masses_around(lines.t, tv.u)
    height = torch.addcmul(lines.height, before - after, rates.height)
    slope = torch.addcmul(lines.slope, torch.sub(tv.u, before + after, alpha=0.5), rates.slope)
    allowed, slope = project_lines(data, height, slope, skew)
    height = torch.minimum(height, allowed)
    level, push = torch.lerp(lines.height, height, 2.0), torch.lerp(lines.slope, slope, 2.0)
    lines.height.lerp_(height, rates.relaxation)
    lines.slope.lerp_(slope, rates.relaxation)
    mismatch = torch.sub(level[1:] - level[:-1], push[1:] + push[:-1], alpha=0.5)
    lines.t.addcmul_(mismatch, rates.relaxation * rates.t, value=-1)
    return push


def _sweep_once(
    tv: Variation,
    data: DataTerm,
    lines: Lines | None,
    rates: Any,
    skew: float,
    pyramid: TorchPyramid,
    fixed: tuple[Tensor, Tensor, Tensor],
) -> None:
    """`rates` holds tensors, so that one compiled form serves for all their values."""
    bound, gains, spread = fixed
    if isinstance(data, Fidelity):
        force = data.known * (tv.u - data.image)
    else:
        assert lines is not None
        force = _move_lines(tv, data, lines, rates, skew)
    residual = _pull(_ascend(tv, rates, bound), tv).addcmul_(force, rates.fidelity)
    tv.u.addcmul_(pyramid.apply(residual, gains, spread), rates.relaxation, value=-1)


@functools.cache
def _fused_sweep() -> Callable[..., None]:
    """Few kernels, replayed as a CUDA graph."""
    return torch.compile(_sweep_once, mode="reduce-overhead", dynamic=False)


def _total(terms: Tensor) -> Tensor:
    """In float32, since Apple's devices have nothing wider. torch sums pairwise."""
    return terms.sum()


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


def _with_plain_numbers(fields: Any) -> Any:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(plain, value))
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    return type(fields)(*map(plain, fields))


def _best_device() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


class TorchBackend:
    """Runs on CUDA or Apple's MPS when torch has one, else on the CPU."""

    name = "torch"
    xp = torch
    _pyramid: TorchPyramid | None = None
    _is_fused = False

    def __init__(self) -> None:
        self.device = torch.device(_best_device())
        self._is_fused = self.device.type == "cuda"
        self._failed = threading.Event()

    def asarray(self, array: np.ndarray) -> Array:
        array = np.require(array, requirements=["C", "W"])
        # torch can do little with uint16; the costs read the bits back from int16.
        signed = array.view(np.int16) if array.dtype == np.uint16 else array
        tensor = torch.from_numpy(signed).to(self.device)
        if self._is_fused:
            torch._dynamo.mark_static_address(tensor, guard=False)  # or a graph may not change it
        return tensor

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array.to("cpu", copy=True).numpy())

    def another(self) -> "TorchBackend":
        other = TorchBackend()
        other._failed = self._failed
        return other

    def shortcut(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        stretch: Stretch,
    ) -> None:
        return None

    def fallback(self, error: Exception) -> Backend | None:
        cause = " ".join(str(error).split())[:120]
        if not self._failed.is_set():  # each frame and channel meets the failure anew
            warn(f"The torch device failed ({cause}), so the run goes on with Numba on the CPU.")
        self._failed.set()
        return NumbaBackend()

    def _sweep_once(self, *arguments: Any) -> None:
        if self._is_fused:
            try:
                _fused_sweep()(*arguments)
                return
            except Exception:  # no Triton, no C compiler, or too old a card
                self._is_fused = False
        _sweep_once(*arguments)

    def sweep(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        count: int,
    ) -> Energies:
        # The compiler takes Python's numbers for constants, and NumPy's for data.
        rates, tv = Rates(*map(float, rates)), _with_plain_numbers(tv)
        data = _with_plain_numbers(data)
        self._pyramid = levels = self._pyramid or TorchPyramid(pyramid, self.device)
        gains = pyramid.gains(rates.screen, rates.q)
        numbers = np.array([*rates, 1, *gains, *[0] * (levels.levels + 1 - len(gains))], np.float32)
        sent = torch.from_numpy(numbers).to(self.device)
        usual: Any = Rates(*sent[: len(rates)])
        last, padded = usual._replace(relaxation=sent[len(rates)]), sent[len(rates) + 1 :]
        fixed = _bound(tv), padded, levels.spread(padded)
        skew = round(rates.slope / rates.height, 6)
        for sweep in range(count):
            report("solving")
            self._sweep_once(
                tv, data, lines, last if sweep == count - 1 else usual, skew, levels, fixed
            )
        if isinstance(data, Fidelity):
            sums = _measure_classical(tv, data, rates.fidelity)
        else:
            assert lines is not None
            sums = _measure_lifted(tv, data, lines, rates.fidelity)
        return Energies(*torch.stack(sums).tolist())
