"""When to check the gap, and what follows from it. Both Python and kernels run these rules."""

from typing import NamedTuple

from .._runtime.compiling import shared
from .state import Energies

_LEAST_SIGMA, _MOST_SIGMA = 1.0, 1e4  # a guard; usual steps stay far inside
# The cost that no solution can avoid counts as energy up to this multiple of the rest.
# Unbounded, it would let late steps, where it is nearly all, pass unsolved.
_MOST_FLOOR = 4.0


class Tuning(NamedTuple):
    sigma: float  # the first step size of q
    balance: float  # σ steers the gap's TV part to this multiple of its data part
    relaxation: float
    sweeps: int  # the fewest between two gap checks
    leap: float = 0.0  # if given, the first check multiplies σ by this
    patience: float = 0.0  # the first check waits for this share of the last step's sweeps
    slope: float = 1.0  # the lines' step sizes, over `Problem.cost_rise`
    height: float = 1.0


class Goal(NamedTuple):
    """When a step is over."""

    tol: float
    limit: int  # of the sweeps
    rounding: float  # the gap that float32 may leave
    floor: float  # the energy that was taken out of the cost


class Progress(NamedTuple):
    """A step's state after a gap check."""

    done: int
    sigma: float
    energies: Energies


@shared
def sweeps_to_next_check(done: int, tuning: Tuning, goal: Goal) -> int:
    """Checks thin out, so that σ comes to rest."""
    return min(max(tuning.sweeps, done // 6), goal.limit - done)


@shared
def steered(sigma: float, energies: Energies, tuning: Tuning) -> float:
    if tuning.leap and sigma == tuning.sigma:
        return sigma * tuning.leap
    lead = max(energies.tv_gap, 1e-30) / max(tuning.balance * energies.data_gap, 1e-30)
    return float(min(max(sigma * min(max(lead**0.25, 0.7), 1.5), _LEAST_SIGMA), _MOST_SIGMA))


@shared
def relative_gap(energies: Energies, goal: Goal) -> float:
    scale = energies.scale + min(goal.floor, _MOST_FLOOR * energies.scale)
    gap = energies.tv_gap + energies.data_gap
    return max(gap - goal.rounding, 0.0) / max(scale, goal.rounding)
