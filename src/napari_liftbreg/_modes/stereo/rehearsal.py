"""Small runs that compile the usual kernels: the solver's here, and the rest in a partner."""

import numpy as np

from ..._iteration.sampled import wells_problem
from ..._lifting.wells import Wells
from ..._runtime.partner import compiled_aside
from ..._solvers.backends import make_backend
from ..._solvers.scheme import Scheme
from .costs import fill_volume
from .matching import match
from .refine import refined
from .views import Views


def small_pair() -> tuple[np.ndarray, np.ndarray]:
    view = np.random.default_rng(0).random((32, 32), np.float32)
    return view, view


def rehearse_matching() -> None:
    left, right = small_pair()
    views = Views(left[None], right[None], np.ones(left.shape, bool))
    matched = match(views, 0, 8, "census")
    refined(matched.matches.left, matched.matches, matched.agreed, views.left, views.known)


def compile_on_two_cores() -> None:
    with compiled_aside(fill_volume, rehearse_matching) as has_partner:
        if has_partner:
            wells = Wells(*(np.zeros((count, 1, 4, 4), np.float32) for count in (3, 2, 2)))
            problem, _ = wells_problem(wells, np.arange(3.0), None)
            Scheme(problem, True, make_backend("numba")).solve(1.0, 1.0, 1)
