"""Total variation, one row at a time: the dual step, the divergence, the energy."""

from typing import Any, cast

import numpy as np

from ..._runtime.compiling import routine, single
from ..._runtime.lanes import (
    LANES,
    greater,
    inverse_root,
    lesser,
    magnitude,
    prefetch,
    root,
    spread,
    where,
    within,
)
from ..._runtime.shuffles import following, preceding, window
from ..state import OUTLIER_REACH, Rates, Variation
from .rows import ONE, TWO, ZERO, Place, clamp, factor_at

_YES, _NO = cast(bool, np.True_), cast(bool, np.False_)  # as literals they would compile twice
_TINY = single(1e-30)
_OUTLIER_REACH = single(OUTLIER_REACH)


@routine
def to_the_right(row: np.ndarray, x: int, width: int) -> Any:
    """Each pixel's neighbour along x. The last is its own."""
    if x < len(row) - 1:
        return window(row, LANES * x + 1)
    return where(within(x, width - 1), following(row[x], row[x]), row[x])


@routine
def ascend_row(
    tv: Variation, layer: int, at: Place, width: int, rates: Rates, ahead: np.ndarray
) -> None:
    """Move q along ∇u, project it, and write its extrapolation to `ahead`."""
    isotropic, is_volume = tv.isotropic, len(ahead) == 3
    if isotropic and not is_volume:  # the usual case gets a loop without the others' branches
        _ascend(tv, layer, at, width, rates, ahead, _YES, _NO)
    else:
        _ascend(tv, layer, at, width, rates, ahead, isotropic, is_volume)


@routine
def _ascend(
    tv: Variation,
    layer: int,
    at: Place,
    width: int,
    rates: Rates,
    ahead: np.ndarray,
    isotropic: bool,
    is_volume: bool,
) -> None:
    u, q, p = tv.u[layer], tv.q[layer], tv.p[layer, at.below]
    here, below, behind = u[at.row], u[at.below], u[at.behind]
    radius = tv.radii[layer]
    sx, sy, sz = rates.q * tv.reach[0], rates.q * tv.reach[1], rates.q * tv.reach[2]
    qx, qy, qz = q[0, at.row], q[1, at.row], q[-1, at.row]
    relax, end, foremost = rates.relaxation, len(here), behind if is_volume else below
    for x in range(end):
        # The arithmetic here hides the wait for the next row.
        prefetch(foremost, end + x)
        prefetch(qx, end + x)
        prefetch(qy, end + x)
        prefetch(p, x)
        own, bound, ox, oy = here[x], radius * factor_at(tv.edges, at.row, x), qx[x], qy[x]
        gx, gy = ox + sx * (to_the_right(here, x, width) - own), oy + sy * (below[x] - own)
        oz = gz = square = spread(_TINY)
        if is_volume:
            prefetch(qz, end + x)
            oz = qz[x]
            gz = oz + sz * (behind[x] - own)
            square += gz * gz
        if isotropic:
            shrink = bound * inverse_root(greater(gx * gx + (gy * gy + square), bound * bound))
        else:
            low, shrink = ZERO - bound, spread(ONE)
            gx, gy, gz = clamp(gx, low, bound), clamp(gy, low, bound), clamp(gz, low, bound)
        dx, dy = shrink * gx - ox, shrink * gy - oy
        qx[x], ahead[0, x] = ox + relax * dx, ox + TWO * dx
        qy[x], ahead[1, x] = oy + relax * dy, oy + TWO * dy
        if is_volume:
            dz = shrink * gz - oz
            qz[x], ahead[2, x] = oz + relax * dz, oz + TWO * dz


@routine
def pull_at(tv: Variation, layer: int, at: Place, x: int) -> Any:
    """∇ᵀq − p, of the current q."""
    q, (rx, ry, rz) = tv.q[layer], tv.reach
    qx, before = q[0, at.row, x], q[0, at.row, x - 1] if x else spread(ZERO)
    pull = rx * (preceding(before, qx) - qx) - tv.p[layer, at.row, x]
    pull += (ry if at.above < at.row else ZERO) * q[1, at.above, x] - ry * q[1, at.row, x]
    if len(q) == 3:
        pull += (rz if at.front < at.row else ZERO) * q[2, at.front, x] - rz * q[2, at.row, x]
    return pull


@routine
def variation_at(
    tv: Variation, layer: int, row: int, x: int, own: Any, right: Any, below: Any, behind: Any
) -> tuple[Any, Any, Any]:
    """TV(u), by how much ⟨q, ∇u⟩ falls short of it, and its part of `Energies.scale`."""
    q, (rx, ry, rz) = tv.q[layer], tv.reach
    gx, gy, gz = rx * (right - own), ry * (below - own), rz * (behind - own)
    if tv.isotropic:
        norm = root(gx * gx + gy * gy + gz * gz)
    else:
        norm = magnitude(gx) + magnitude(gy) + magnitude(gz)
    bound = tv.radii[layer] * factor_at(tv.edges, row, x)
    # In 2-D the last component is y again, and meets a z-derivative of 0.
    paired = q[0, row, x] * gx + q[1, row, x] * gy + q[-1, row, x] * gz
    return bound * norm, bound * norm - paired, bound * lesser(norm, _OUTLIER_REACH)
