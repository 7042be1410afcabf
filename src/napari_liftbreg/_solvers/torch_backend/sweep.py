"""One iteration of the primal-dual algorithm, and the duality gap, on whole tensors."""

from typing import Any

import torch
from torch import Tensor

from ..problem import Cost, QuadraticCost
from ..variables import OUTLIER_BOUND, SPLIT_MASS, DataDuals, TVVariables, add_gradient_adjoint
from .costs import evaluate, project
from .multilevel import Gains, TorchPyramid


def _gradient(u: Tensor, tv: TVVariables) -> Tensor:
    """∇u, by forward differences, with the components of q."""
    parts = []
    for component in range(tv.q.shape[1]):
        axis, factor = -1 - component, float(tv.inverse_spacing[component])
        change = torch.diff(u, dim=axis, append=u.narrow(axis, -1, 1))
        parts.append(change if factor == 1 else change * factor)
    return torch.stack(parts, 1)


def _tv_residual(q: Tensor, tv: TVVariables) -> Tensor:
    """∇ᵀq − p."""
    return add_gradient_adjoint(-tv.p, q, tv.inverse_spacing)


def dual_bound(tv: TVVariables) -> Tensor:
    """r w, the bound on |q|."""
    return tv.radii[:, None, None, None] * tv.weights


def _length(field: Tensor) -> Tensor:
    return torch.linalg.vector_norm(field, dim=1)


def _dual_step(tv: TVVariables, steps: Any, bound: Tensor) -> Tensor:
    """Move q, and return its extrapolation q̄."""
    free = torch.addcmul(tv.q, _gradient(tv.u, tv), steps.sigma)
    if tv.isotropic:
        new = free * (bound / torch.maximum(_length(free), bound))[:, None]
    else:
        new = torch.clamp(free, -bound[:, None], bound[:, None])
    q_bar: Tensor = torch.lerp(tv.q, new, 2.0)
    tv.q.lerp_(new, steps.relaxation)
    return q_bar


def _masses_around(t: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
    """t_(i-1) and t_i for each interval i, with t_0 = 1 and t_l = 0."""
    padded = torch.cat([torch.ones_like(u[:1]), t, torch.zeros_like(u[:1])])
    return padded[:-1], padded[1:]


def _step_data_duals(u: Tensor, cost: Cost, duals: DataDuals, steps: Any, ratio: float) -> Tensor:
    """Move a, b and t, and return the extrapolated slope b̄."""
    t_below, t_above = _masses_around(duals.t, u)
    a = torch.addcmul(duals.a, t_below - t_above, steps.sigma_a)
    b = torch.addcmul(duals.b, torch.sub(u, t_below + t_above, alpha=0.5), steps.sigma_b)
    greatest_a, b = project(cost, a, b, ratio)
    a = torch.minimum(a, greatest_a)
    a_bar, b_bar = torch.lerp(duals.a, a, 2.0), torch.lerp(duals.b, b, 2.0)
    duals.a.lerp_(a, steps.relaxation)
    duals.b.lerp_(b, steps.relaxation)
    jump = torch.sub(a_bar[1:] - a_bar[:-1], b_bar[1:] + b_bar[:-1], alpha=0.5)
    duals.t.addcmul_(jump, steps.relaxation * steps.tau_t, value=-1)
    return b_bar


def sweep(
    tv: TVVariables,
    cost: Cost,
    duals: DataDuals | None,
    steps: Any,
    ratio: float,
    bound: Tensor,
    pyramid: TorchPyramid,
    gains: Gains,
) -> None:
    """Take one sweep in place.

    `steps` are `StepSizes` as tensors, so that one compiled form serves for all their values.
    `ratio` is σ_b / σ_a, and `bound` is `dual_bound(tv)`.
    """
    if isinstance(cost, QuadraticCost):
        data_gradient = cost.known * (tv.u - cost.image)
    else:
        assert duals is not None
        data_gradient = _step_data_duals(tv.u, cost, duals, steps, ratio)
    residual = _tv_residual(_dual_step(tv, steps, bound), tv)
    residual.addcmul_(data_gradient, steps.data_weight)
    tv.u.addcmul_(pyramid.apply(residual, gains), steps.relaxation, value=-1)


def _measure_tv(u: Tensor, tv: TVVariables) -> tuple[Tensor, Tensor, Tensor]:
    """TV(u), TV(u) − ⟨q, ∇u⟩, and TV's part of the scale."""
    gradient, bound = _gradient(u, tv), dual_bound(tv)
    norm = _length(gradient) if tv.isotropic else gradient.abs().sum(1)
    tv_gap = bound * norm - (tv.q * gradient).sum(1)
    return (bound * norm).sum(), tv_gap.sum(), (bound * norm.clamp(max=OUTLIER_BOUND)).sum()


def _measure_quadratic(tv: TVVariables, cost: QuadraticCost, data_weight: float) -> list[Tensor]:
    variation, tv_gap, scale = _measure_tv(tv.u, tv)
    misfit = cost.known * (tv.u - cost.image)
    gradient, squares = data_weight * misfit + _tv_residual(tv.q, tv), misfit.square()
    gap = cost.known * (0.5 / data_weight) * gradient.square() + (1 - cost.known) * gradient.abs()
    scale = scale + 0.5 * data_weight * squares.clamp(max=OUTLIER_BOUND**2).sum()
    return [0.5 * squares.sum(), variation, tv_gap, gap.sum(), scale, 0 * variation]


def _measure_lifted(tv: TVVariables, cost: Cost, t: Tensor, data_weight: float) -> list[Tensor]:
    u = tv.u.clamp(0, 1).cummin(0).values
    variation, tv_gap, scale = _measure_tv(u, tv)
    t_below, t_above = _masses_around(torch.clamp(t, u[1:], u[:-1]), u)
    mass, slopes = t_below - t_above, _tv_residual(tv.q, tv) / -data_weight
    costs, greatest_a = evaluate(cost, (u - t_above) / mass.clamp(min=1e-12) - 0.5, slopes)
    primal = (mass * costs - slopes * u).sum(0)
    dual = (greatest_a + 0.5 * slopes - slopes.cumsum(0)).amin(0)
    is_split = (torch.minimum(1 - u[:-1], u[1:]) > SPLIT_MASS).any(0)
    energy, gap = (mass * costs).sum(), data_weight * (primal - dual).sum()
    return [energy, variation, tv_gap, gap, scale + data_weight * energy, is_split.sum()]


def measure(tv: TVVariables, cost: Cost, duals: DataDuals | None, data_weight: float) -> Tensor:
    """Compute the `Energies`, as one tensor.

    The sums are in float32, since Apple's devices have nothing wider. torch adds pairwise, which
    is exact enough.
    """
    if isinstance(cost, QuadraticCost):
        return torch.stack(_measure_quadratic(tv, cost, data_weight))
    assert duals is not None
    return torch.stack(_measure_lifted(tv, cost, duals.t, data_weight))
