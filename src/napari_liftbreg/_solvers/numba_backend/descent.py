"""The finest level's step on u, one row at a time."""

from typing import Any

import numpy as np

from ..._runtime.compiling import by_kind, routine
from ..._runtime.lanes import spread
from ..._runtime.shuffles import preceding
from ..state import Fidelity, Variation
from .classical import classical_force
from .lifted import Lifted
from .rows import ZERO, Place


@routine
def _pushed_force(data: Lifted, row: int, x: int, own: Any, weight: float, pushed: Any) -> Any:
    return pushed


_force = by_kind({Fidelity: classical_force, Lifted: _pushed_force})


@routine
def descend_row(
    tv: Variation,
    data: Fidelity | Lifted,
    layer: int,
    at: Place,
    rates: tuple[float, float],
    flows: tuple[np.ndarray, np.ndarray, np.ndarray],
    residuals: np.ndarray,
    start: int,
) -> None:
    """Write the data term's force + ∇ᵀq − p to the row at `residuals[start]`, and step against it.

    `rates` are the data weight and the step. `flows` are q's rows here, above and in front.
    Along each axis, q is 0 at the last index.
    """
    (here, above, front), (rx, ry, rz), (weight, step) = flows, tv.reach, rates
    u, p, qx = tv.u[layer, at.row], tv.p[layer, at.row], spread(ZERO)
    r_above, r_front = ry if at.above < at.row else ZERO, rz if at.front < at.row else ZERO
    for x in range(len(u)):
        before, qx, own = qx, here[0, x], u[x]
        residual = _force(data, at.row, x, own, weight, residuals[start + x]) - p[x]
        residual += rx * (preceding(before, qx) - qx) + (r_above * above[1, x] - ry * here[1, x])
        if len(here) == 3:
            residual += r_front * front[2, x] - rz * here[2, x]
        residuals[start + x], u[x] = residual, own - step * residual
