"""Total variation, one row at a time: the dual step, the divergence, the energy."""

from typing import Any

import numpy as np

from ..._runtime.compiling import routine, single
from ..._runtime.lanes import LANES, greater, inverse_root, lesser, prefetch, read, spread, write
from ..state import OUTLIER_REACH, Rates, Variation
from .rows import SCALE, TV, TV_GAP, ZERO, row_of

_TINY = single(1e-30)
_OUTLIER_REACH = single(OUTLIER_REACH)


@routine
def _neighbours(
    u: np.ndarray, z: int, y: int, scratch: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A row and its forward neighbours along x, y and z, repeated at the border."""
    here = u[z, y]
    last = here.size - 1
    for x in range(last):
        scratch[x] = here[x + 1]
    scratch[last] = here[last]
    return here, scratch, u[z, min(y + 1, u.shape[1] - 1)], u[min(z + 1, u.shape[0] - 1), y]


@routine
def _project(x: Any, y: Any, z: Any, bound: Any, isotropic: bool) -> tuple[Any, Any, Any]:
    if isotropic:
        shrink = bound * inverse_root(greater(x * x + y * y + z * z, bound * bound) + _TINY)
        return x * shrink, y * shrink, z * shrink
    low = ZERO - bound
    x, y, z = greater(x, low), greater(y, low), greater(z, low)
    return lesser(x, bound), lesser(y, bound), lesser(z, bound)


@routine
def _step(
    q: np.ndarray, ahead: np.ndarray, x: int, end: int, old: Any, new: Any, by: float
) -> None:
    write(q, x, end, old + by * (new - old))
    write(ahead, x, end, new + new - old)


@routine
def ascend_row(
    tv: Variation, layer: int, z: int, y: int, rates: Rates, ahead: np.ndarray, data: np.ndarray
) -> None:
    """Move q along ∇u, project it, and write its extrapolation to `ahead`.

    This is the sweep's one loop with enough arithmetic to hide the wait for memory, so it asks
    for the next row of all that the sweep reads, the row `data` included.
    """
    _, depth, height, end = tv.u.shape
    u, q, p = tv.u[layer], tv.q[layer], tv.p[layer, z, y]
    here, below, behind = u[z, y], u[z, min(y + 1, height - 1)], u[min(z + 1, depth - 1), y]
    edges, radius = tv.edges[row_of(tv.edges, z, y)], tv.radii[layer]
    sx, sy, sz = rates.q * tv.reach[0], rates.q * tv.reach[1], rates.q * tv.reach[2]
    qx, qy, qz, ax, ay, az = q[0, z, y], q[1, z, y], q[-1, z, y], ahead[0], ahead[1], ahead[-1]
    relax, foremost, nothing = rates.relaxation, behind if depth > 1 else below, spread(ZERO)
    for x in range(0, end, LANES):
        prefetch(foremost, end + x)
        prefetch(qx, end + x)
        prefetch(qy, end + x)
        prefetch(p, end + x)
        prefetch(data, end + x)
        own, bound = read(here, x, end, nothing), radius * read(edges, x, end, nothing)
        ox, oy = read(qx, x, end, nothing), read(qy, x, end, nothing)
        gy = oy + sy * (read(below, x, end, own) - own)
        gx = ox + sx * (read(here, x + 1, end, own) - own)
        oz = gz = nothing
        if depth > 1:
            prefetch(qz, end + x)
            oz = read(qz, x, end, nothing)
            gz = oz + sz * (read(behind, x, end, own) - own)
        nx, ny, nz = _project(gx, gy, gz, bound, tv.isotropic)
        _step(qx, ax, x, end, ox, nx, relax)
        _step(qy, ay, x, end, oy, ny, relax)
        if depth > 1:
            _step(qz, az, x, end, oz, nz, relax)


@routine
def divergence_row(
    tv: Variation,
    layer: int,
    z: int,
    y: int,
    qx: np.ndarray,
    qy: np.ndarray,
    qz: np.ndarray,
    above: np.ndarray,
    front: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write one row of ∇ᵀq − p, given q's rows here and one back along y and z.

    Along each axis, q is 0 at the last index.
    """
    rx, ry, rz = tv.reach
    p, r_above, r_front = tv.p[layer, z, y], ry if y else ZERO, rz if z else ZERO
    out[0] = r_above * above[0] - ry * qy[0] - rx * qx[0] - p[0]
    for x in range(qx.size - 1):
        along_y = r_above * above[x + 1] - ry * qy[x + 1]
        out[x + 1] = rx * (qx[x] - qx[x + 1]) + along_y - p[x + 1]
    if tv.q.shape[1] == 3:
        for x in range(qx.size):
            out[x] += r_front * front[x] - rz * qz[x]


@routine
def pull_row(tv: Variation, layer: int, z: int, y: int, out: np.ndarray) -> None:
    """`divergence_row` of the current q."""
    q = tv.q[layer]
    above, front = q[1, z, max(y - 1, 0)], q[-1, max(z - 1, 0), y]
    divergence_row(tv, layer, z, y, q[0, z, y], q[1, z, y], q[-1, z, y], above, front, out)


@routine
def measure_variation_row(
    tv: Variation, layer: int, u: np.ndarray, z: int, y: int, sums: np.ndarray, scratch: np.ndarray
) -> None:
    """Add TV(u), and by how much ⟨q, ∇u⟩ falls short of it, to `sums`."""
    here, right, below, behind = _neighbours(u, z, y, scratch)
    edges, radius, isotropic = tv.edges[row_of(tv.edges, z, y)], tv.radii[layer], tv.isotropic
    rx, ry, rz = tv.reach
    # In 2-D the last component is y again, and meets a z-derivative of 0.
    qx, qy, qz = tv.q[layer, 0, z, y], tv.q[layer, 1, z, y], tv.q[layer, -1, z, y]
    total = shortfall = scale = ZERO
    for x in range(here.size):
        gx, gy = rx * (right[x] - here[x]), ry * (below[x] - here[x])
        gz = rz * (behind[x] - here[x])
        norm = np.sqrt(gx * gx + gy * gy + gz * gz) if isotropic else abs(gx) + abs(gy) + abs(gz)
        bound = radius * edges[x]
        total += bound * norm
        shortfall += bound * norm - (qx[x] * gx + qy[x] * gy + qz[x] * gz)
        scale += bound * min(norm, _OUTLIER_REACH)
    sums[TV] += total
    sums[TV_GAP] += shortfall
    sums[SCALE] += scale
