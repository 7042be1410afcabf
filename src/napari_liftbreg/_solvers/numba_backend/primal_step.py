"""The primal step on the finest level, one row at a time."""

import numpy as np

from ..._runtime.compiling import dispatch_on_type, routine
from ..._runtime.lanes import broadcast
from ..._runtime.shuffles import left_neighbours
from ..problem import QuadraticCost
from ..step_sizes import StepSizes
from ..variables import TVVariables
from .common import ZERO
from .lifted import Lifted, step_data_duals
from .quadratic_cost import quadratic_gradient
from .schedule import Row
from .workspace import Workspace

# Both give the data term's part of the residual. The lifted one first moves its own variables.
_data_gradient = dispatch_on_type({QuadraticCost: quadratic_gradient, Lifted: step_data_duals})


@routine
def primal_step(
    tv: TVVariables,
    data: QuadraticCost | Lifted,
    steps: StepSizes,
    gain: float,
    row: Row,
    work: Workspace,
    spare_row: np.ndarray,
) -> None:
    """Form the residual r = ∇ᵀq̄ − p + the data term's gradient, and take u −= θ · gain · r.

    r stays in level 0 of the pyramid, for the coarse levels. Along each axis, q̄ is 0 at the last
    index, and it counts as 0 before the first.
    """
    y, q_bar, (hx, hy, hz) = row.here, work.q_bar, tv.inverse_spacing
    h_above, h_front = hy if row.above < y else ZERO, hz if row.front < y else ZERO
    step, is_volume = steps.relaxation * gain, q_bar.shape[2] == 3
    for layer in range(len(tv.u)):
        u, p, qx = tv.u[layer, y], tv.p[layer, y], broadcast(ZERO)
        here = q_bar[row.q_here, layer]
        above, front = q_bar[row.q_above, layer, 1], q_bar[row.q_front, layer, -1]
        residuals = work.levels.buffer[row.residual + layer * len(u) :]
        for x in range(len(u)):
            own, before, qx = u[x], qx, here[0, x]
            residual = _data_gradient(data, steps, own, layer, y, x, work.width, spare_row) - p[x]
            along_y = h_above * above[x] - hy * here[1, x]
            residual += hx * (left_neighbours(before, qx) - qx) + along_y
            if is_volume:
                residual += h_front * front[x] - hz * here[2, x]
            residuals[x], u[x] = residual, own - step * residual
