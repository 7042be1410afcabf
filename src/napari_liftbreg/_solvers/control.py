"""When to check the duality gap, when to stop, and how σ adapts.

The rules are written once. Numba's kernel compiles them, and Python runs them for torch.
"""

from typing import NamedTuple

from .._runtime.compiling import shared
from .problem import Problem
from .step_sizes import Tuning
from .variables import Energies

_LEAST_SIGMA, _MOST_SIGMA = 1.0, 1e4  # a guard; usual steps stay far inside
_MOST_SHRINKING, _MOST_GROWTH = 0.7, 1.5  # of σ at one check
# The cost that no solution can avoid counts as energy up to this multiple of the rest.
# Unbounded, it would let late steps, where it is nearly all, pass unsolved.
_MAX_FLOOR_RATIO = 4.0
_ROUNDING_PER_CELL = 1e-7  # float32's precision
_MOST_SWEEPS = 2**50  # the kernel hands its counts back as floats


class StoppingRule(NamedTuple):
    """A step is over when its relative gap is at most `tol`, or after `limit` sweeps."""

    tol: float
    limit: int
    rounding: float  # the gap that float32 may leave
    floor: float  # the energy that was taken out of the cost


class Progress(NamedTuple):
    """How far the iteration of a step has come."""

    done: int  # sweeps
    next_check: int  # the sweep after which the gap is next checked
    sigma: float


def stopping_rule(problem: Problem, data_weight: float, tol: float, limit: int) -> StoppingRule:
    """Make the rule for the next Bregman step, from the user's `tol` and `max_iterations`."""
    lifted_cost = 0 if problem.labels is None else data_weight * problem.cost_rise
    rounding = _ROUNDING_PER_CELL * problem.cells * (1 + lifted_cost)
    floor = data_weight * problem.cost_floor if problem.floor_is_energy else 0
    return StoppingRule(float(tol), int(min(limit, _MOST_SWEEPS)), float(rounding), float(floor))


@shared
def relative_gap(energies: Energies, rule: StoppingRule) -> float:
    """The duality gap beyond what rounding explains, over the step's energy."""
    scale = energies.scale + min(rule.floor, _MAX_FLOOR_RATIO * energies.scale)
    gap = energies.tv_gap + energies.data_gap
    return max(gap - rule.rounding, 0.0) / max(scale, rule.rounding)


@shared
def after_check(
    progress: Progress, energies: Energies, tuning: Tuning, rule: StoppingRule
) -> Progress:
    """Adapt σ at a gap check, and plan the next check.

    A larger σ closes the gap's TV part faster, and its data part more slowly, so σ is moved to
    keep the two in balance. The checks thin out as a step goes on, so that σ comes to rest.
    If the gap is expected to reach `tol` halfway to the next check, it is checked there.
    """
    done = progress.next_check
    imbalance = max(energies.tv_gap, 1e-30) / max(tuning.balance * energies.data_gap, 1e-30)
    sigma = progress.sigma * min(max(imbalance**0.25, _MOST_SHRINKING), _MOST_GROWTH)
    interval = max(tuning.check_interval, done // 6)
    halfway = done + (interval + 1) // 2
    gap = relative_gap(energies, rule)
    is_near = gap * (done / halfway) ** tuning.gap_decay <= rule.tol
    next_check = min(halfway if is_near else done + interval, rule.limit)
    return Progress(done, next_check, min(max(sigma, _LEAST_SIGMA), _MOST_SIGMA))
