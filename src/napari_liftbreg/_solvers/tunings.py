"""The step sizes and the pace of gap checks for each kind of problem.

They took the fewest sweeps on the benchmark's pictures and pairs.
"""

from .._lifting.wells import Wells
from .problem import Problem
from .steering import Tuning

_CLASSICAL = Tuning(sigma=30.0, balance=5.0, relaxation=1.9, sweeps=8)
# A run that begins at a high data weight and a usual tol needs only a few dozen sweeps. A small σ
# first finds the edges, and a large one then flattens what lies between them.
_LIGHT = Tuning(sigma=10.0, balance=5.0, relaxation=1.89, sweeps=9, leap=6.0)
_LIGHT_FIDELITY, _LIGHT_TOL = 4.0, 1e-3
_LIFTED = Tuning(sigma=2.0, balance=0.7, relaxation=1.7, sweeps=10, slope=2.0, height=3.0)
_LIFTED_ANISOTROPIC = _LIFTED._replace(balance=1.5)
_WELLS = _LIFTED._replace(balance=1.2, patience=0.6, slope=1.4, height=1.5)
# The first iterate is nearly flat, and its level swings about unless the lines move fast.
# The two rates keep their ratio, which torch compiles into a sweep.
_FIRST_WELLS = _WELLS._replace(slope=10 * _WELLS.slope, height=10 * _WELLS.height)
# In the early steps, and most in the second, large surfaces drift, of which the gap shows little.
_EARLY_WELLS_TOLS = 0.75, 0.55, 0.75, 0.75, 0.75


def is_light(first_fidelity: float, tol: float) -> bool:
    return first_fidelity >= _LIGHT_FIDELITY and tol >= _LIGHT_TOL


def tuning_for(problem: Problem, isotropic: bool, steps_done: int, light: bool) -> Tuning:
    if problem.labels is None:
        return _LIGHT if light else _CLASSICAL
    if not isotropic:
        return _LIFTED_ANISOTROPIC
    if not isinstance(problem.data, Wells):
        return _LIFTED
    return _WELLS if steps_done else _FIRST_WELLS


def share_of_tol(problem: Problem, steps_done: int) -> float:
    is_early = isinstance(problem.data, Wells) and steps_done < len(_EARLY_WELLS_TOLS)
    return _EARLY_WELLS_TOLS[steps_done] if is_early else 1.0
