"""Total variation, one row at a time: the dual step, ∇ᵀq and the energy."""

from typing import Any

import numpy as np

from ..._runtime.compiling import float32, routine
from ..._runtime.lanes import (
    LANES,
    absolute,
    broadcast,
    inverse_sqrt,
    is_inside,
    maximum,
    minimum,
    prefetch,
    sqrt,
    where,
)
from ..._runtime.shuffles import left_neighbours, right_neighbours, window
from ..step_sizes import StepSizes
from ..variables import OUTLIER_BOUND, TVVariables
from .common import ONE, TWO, ZERO, clamp, factor_at
from .schedule import Row

_TINY = float32(1e-30)  # keeps the padding, where q and its bound are 0, from 0 / 0
_OUTLIER_BOUND = float32(OUTLIER_BOUND)


@routine
def to_the_right(row: np.ndarray, x: int, width: int) -> Any:
    """Read the right neighbour of each pixel of a vector. The row's last pixel is its own."""
    if x < len(row) - 1:
        return window(row, LANES * x + 1)
    own = row[x]
    return where(is_inside(x, width - 1), right_neighbours(own, own), own)


@routine
def dual_step(tv: TVVariables, steps: StepSizes, row: Row, width: int, q_bar: np.ndarray) -> None:
    """Take q̃ = project(q + σ ∇u). Then q += θ (q̃ − q), and q̄ = 2q̃ − q goes to `q_bar`.

    The projection is onto |q| ≤ r w: a ball for isotropic TV, and a box for anisotropic TV.
    """
    is_volume = tv.q.shape[1] == 3
    if tv.isotropic and not is_volume:  # the usual case gets a loop without the others' branches
        _dual_step(tv, steps, row, width, q_bar, True, False)
    else:
        _dual_step(tv, steps, row, width, q_bar, tv.isotropic, is_volume)


@routine
def _dual_step(
    tv: TVVariables,
    steps: StepSizes,
    row: Row,
    width: int,
    q_bar: np.ndarray,
    isotropic: bool,
    is_volume: bool,
) -> None:
    u, q, y, theta, (hx, hy, hz) = tv.u, tv.q, row.here, steps.relaxation, tv.inverse_spacing
    sigma_x, sigma_y, sigma_z = steps.sigma * hx, steps.sigma * hy, steps.sigma * hz
    for layer in range(len(u)):
        here, below, behind = u[layer, y], u[layer, row.below], u[layer, row.behind]
        qx, qy, qz = q[layer, 0, y], q[layer, 1, y], q[layer, -1, y]
        radius, out, next_p = tv.radii[layer], q_bar[row.q_here, layer], tv.p[layer, row.below]
        end, farthest = len(here), behind if is_volume else below
        for x in range(end):
            # The arithmetic here hides the wait for the next row's memory.
            prefetch(farthest, end + x)
            prefetch(qx, end + x)
            prefetch(qy, end + x)
            prefetch(next_p, x)
            own, old_x, old_y = here[x], qx[x], qy[x]
            bound = radius * factor_at(tv.weights, y, x)
            new_x = old_x + sigma_x * (to_the_right(here, x, width) - own)
            new_y = old_y + sigma_y * (below[x] - own)
            old_z = new_z = square = broadcast(_TINY)
            if is_volume:
                prefetch(qz, end + x)
                old_z = qz[x]
                new_z = old_z + sigma_z * (behind[x] - own)
                square += new_z * new_z
            if isotropic:
                square = new_x * new_x + (new_y * new_y + square)
                shrink = bound * inverse_sqrt(maximum(square, bound * bound))
            else:
                low, shrink = ZERO - bound, broadcast(ONE)
                new_x, new_y = clamp(new_x, low, bound), clamp(new_y, low, bound)
                new_z = clamp(new_z, low, bound)
            step_x, step_y = shrink * new_x - old_x, shrink * new_y - old_y
            qx[x], out[0, x] = old_x + theta * step_x, old_x + TWO * step_x
            qy[x], out[1, x] = old_y + theta * step_y, old_y + TWO * step_y
            if is_volume:
                step_z = shrink * new_z - old_z
                qz[x], out[2, x] = old_z + theta * step_z, old_z + TWO * step_z


@routine
def tv_residual(tv: TVVariables, layer: int, row: Row, x: int) -> Any:
    """Compute ∇ᵀq − p, the gradient of the TV part of the Lagrangian with respect to u."""
    q, y, (hx, hy, hz) = tv.q[layer], row.here, tv.inverse_spacing
    qx, before = q[0, y, x], q[0, y, x - 1] if x else broadcast(ZERO)
    residual = hx * (left_neighbours(before, qx) - qx) - tv.p[layer, y, x]
    residual += (hy if row.above < y else ZERO) * q[1, row.above, x] - hy * q[1, y, x]
    if len(q) == 3:
        residual += (hz if row.front < y else ZERO) * q[2, row.front, x] - hz * q[2, y, x]
    return residual


@routine
def measure_tv(
    tv: TVVariables, layer: int, y: int, x: int, own: Any, right: Any, below: Any, behind: Any
) -> tuple[Any, Any, Any]:
    """From u and its three neighbours: TV(u), TV(u) − ⟨q, ∇u⟩, and TV's part of the scale."""
    q, (hx, hy, hz) = tv.q[layer], tv.inverse_spacing
    dx, dy, dz = hx * (right - own), hy * (below - own), hz * (behind - own)
    if tv.isotropic:
        norm = sqrt(dx * dx + dy * dy + dz * dz)
    else:
        norm = absolute(dx) + absolute(dy) + absolute(dz)
    bound = tv.radii[layer] * factor_at(tv.weights, y, x)
    # In 2-D the last component is y again, and it is multiplied by a dz of 0.
    paired = q[0, y, x] * dx + q[1, y, x] * dy + q[-1, y, x] * dz
    return bound * norm, bound * norm - paired, bound * minimum(norm, _OUTLIER_BOUND)
