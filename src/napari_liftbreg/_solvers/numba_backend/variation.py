"""Total variation, one row at a time: the dual step, the divergence, the energy."""

import numpy as np

from ..._parallel import routine, single
from ..state import OUTLIER_REACH, Rates, Variation
from .rows import SCALE, TV, TV_GAP, ZERO, clamp, row_of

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
def _project(
    x: float, y: float, z: float, bound: float, isotropic: bool
) -> tuple[float, float, float]:
    if isotropic:
        shrink = bound / np.sqrt(max(x * x + y * y + z * z, bound * bound) + _TINY)
        return x * shrink, y * shrink, z * shrink
    return clamp(x, -bound, bound), clamp(y, -bound, bound), clamp(z, -bound, bound)


@routine
def ascend_row(
    tv: Variation, layer: int, z: int, y: int, rates: Rates, ahead: np.ndarray, scratch: np.ndarray
) -> None:
    """Move q along ∇u, project it, and write its extrapolation to `ahead`."""
    here, right, below, behind = _neighbours(tv.u[layer], z, y, scratch)
    edges, radius = tv.edges[row_of(tv.edges, z, y)], tv.radii[layer]
    sx, sy, sz = rates.q * tv.reach[0], rates.q * tv.reach[1], rates.q * tv.reach[2]
    relax, isotropic = rates.relaxation, tv.isotropic
    qx, qy, ax, ay = tv.q[layer, 0, z, y], tv.q[layer, 1, z, y], ahead[0], ahead[1]
    if tv.q.shape[1] == 2:
        for x in range(here.size):
            ox, oy = qx[x], qy[x]
            gx, gy = ox + sx * (right[x] - here[x]), oy + sy * (below[x] - here[x])
            nx, ny, _ = _project(gx, gy, ZERO, radius * edges[x], isotropic)
            qx[x], qy[x] = ox + relax * (nx - ox), oy + relax * (ny - oy)
            ax[x], ay[x] = nx + nx - ox, ny + ny - oy
        return
    qz, az = tv.q[layer, 2, z, y], ahead[2]
    for x in range(here.size):
        ox, oy, oz = qx[x], qy[x], qz[x]
        gx, gy = ox + sx * (right[x] - here[x]), oy + sy * (below[x] - here[x])
        gz = oz + sz * (behind[x] - here[x])
        nx, ny, nz = _project(gx, gy, gz, radius * edges[x], isotropic)
        qx[x], qy[x] = ox + relax * (nx - ox), oy + relax * (ny - oy)
        qz[x] = oz + relax * (nz - oz)
        ax[x], ay[x], az[x] = nx + nx - ox, ny + ny - oy, nz + nz - oz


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
