"""The step sizes of the primal-dual iteration.

The dual step sizes are free, and `Tuning` holds those that were found to take the fewest sweeps.
The primal ones follow from them, as the largest for which the iteration converges.
"""

from typing import NamedTuple

import numpy as np

from .._lifting.v_shaped import VShapedCost
from .problem import Problem


class StepSizes(NamedTuple):
    """The numbers of one sweep, as float32."""

    data_weight: float  # λ, the factor on the data term when that on TV is 1
    sigma: float  # σ, the step size of q
    sigma_a: float
    sigma_b: float
    tau_t: float
    shift: float  # μ; the step size of u is the preconditioner T ≤ (μ + σ ∇ᵀ∇)⁻¹
    relaxation: float  # θ; each variable moves this multiple of its step


class Tuning(NamedTuple):
    """The free parameters of the iteration. They change its speed, and not its limit."""

    sigma: float  # at the start of a run
    balance: float  # σ is adapted until the gap's TV part is this multiple of its data part
    relaxation: float  # below 2
    check_interval: int  # the sweeps between two gap checks, early in a step
    gap_decay: float = 2.0  # the gap falls at least as 1 / sweeps to this power
    sigma_a: float = 1.0  # these two are in units of `Problem.cost_rise`
    sigma_b: float = 1.0


_CLASSICAL = Tuning(sigma=30.0, balance=5.0, relaxation=1.9, check_interval=8)
# Later classical steps were not found to gain from checks that come early.
_LATER_CLASSICAL = _CLASSICAL._replace(gap_decay=0.0)
_LIFTED = Tuning(2.0, balance=0.7, relaxation=1.7, check_interval=10, sigma_a=3.0, sigma_b=2.0)
_LIFTED_ANISOTROPIC = _LIFTED._replace(balance=1.5)
# Flat regions swing about the kinks of this cost, and the less, the faster its minorants follow.
_V_SHAPED = _LIFTED._replace(sigma_a=6.0, sigma_b=4.0)


def tuning_for(problem: Problem, isotropic: bool, steps_done: int) -> Tuning:
    """Choose the tuning for the next Bregman step, by the kind of problem."""
    if problem.labels is None:
        return _LATER_CLASSICAL if steps_done else _CLASSICAL
    if not isotropic:
        return _LIFTED_ANISOTROPIC
    return _V_SHAPED if isinstance(problem.cost, VShapedCost) else _LIFTED


def step_sizes(problem: Problem, tuning: Tuning, data_weight: float, sigma: float) -> StepSizes:
    """Complete the dual step sizes by the largest primal ones that are safe.

    The condition is that of Pock and Chambolle (ICCV 2011) for a preconditioned iteration,
    diag(T, τ_t / λ)⁻¹ ≥ KᵀΣK, with K the problem's linear operator and Σ the dual step sizes.
    """
    sigma_a, sigma_b = tuning.sigma_a * problem.cost_rise, tuning.sigma_b * problem.cost_rise
    # ‖u − Mt‖² ≤ (1 + ε) ‖u‖² + (1 + 1 / ε) ‖Mt‖², with the least ε that does not shorten τ_t.
    epsilon = sigma_b / max(4 * sigma_a - sigma_b, sigma_b)
    tau_t = 1 / ((1 + 1 / epsilon) * sigma_b)
    shift = data_weight
    if problem.labels is not None:
        has_t = len(problem.labels) > 2
        shift *= (1 + epsilon) * sigma_b if has_t else sigma_b
    numbers = data_weight, sigma, sigma_a, sigma_b, tau_t, shift, tuning.relaxation
    return StepSizes(*np.array(numbers, np.float32))
