"""One convex step, solved to a duality gap by a preconditioned primal-dual iteration.

With λ the data term's factor and T the multilevel preconditioner, a sweep is

    q̃ = project(q + σ ∇u)
    lifted only: move each interval's line, project it below the cost, and move t
    ũ = u − T(∇ᵀ(2q̃ − q) − p + λ · force)

and all variables are then over-relaxed towards their new values. The force is u − f for
classical ROF, and the extrapolated slope of the line when lifted. The state outlives the
step and starts the next one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._helpers import helpers_kept
from .._lifting.labels import lift, project
from .._lifting.transform import transformed_dual
from .._monitor import report, warn
from . import coarse
from .backends import Backend
from .numba_backend import NumbaBackend
from .problem import Problem, uniform
from .pyramid import Pyramid
from .state import Energies, Fidelity, Lines, Rates, Variation, add_divergence, aligned_zeros

Result = TypeVar("Result")
Fields = TypeVar("Fields", bound=tuple[Any, ...])


class _Tuning(NamedTuple):
    sigma: float  # the first step size of q
    balance: float  # σ steers the gap's TV part to this multiple of its data part
    relaxation: float
    sweeps: int  # the fewest between two gap checks


_CLASSICAL = _Tuning(sigma=15, balance=5, relaxation=1.9, sweeps=8)
_LIFTED = _Tuning(sigma=2, balance=0.7, relaxation=1.7, sweeps=10)
_LIFTED_ANISOTROPIC = _LIFTED._replace(balance=1.5)
_SLOPE_RATE, _HEIGHT_RATE = 2.0, 3.0  # times `Problem.cost_rise`
_COARSE_TOL, _COARSE_SWEEPS = 0.03, 160
_AVERAGING_FROM, _SNAPSHOTS, _MOST_AVERAGED_CELLS = 400, 8, 10_000_000
_LEAST_AVERAGING_SIGMA = 3.0
_SIGMA_RANGE = 1.0, 1e4
# Below this data weight, anisotropic ROF is faster by exact line solves.
_LINE_SOLVES_BELOW = 4.0
# Beyond these, float32 cannot tell one data weight from another.
_FIDELITY_RANGE = 1e-12, 1e9
# The cost that no solution can avoid counts as energy up to this multiple of the rest.
# Unbounded, it would let late steps, where it is nearly all, pass unsolved.
_MOST_FLOOR = 4.0
_ROUNDING_PER_CELL = 1e-7


class Solution(NamedTuple):
    """A step's outcome, in the user's units."""

    image: np.ndarray
    gap: float
    iterations: int
    data_energy: float
    tv: float
    non_integral: float


def _clamp(value: float, low: float, high: float) -> float:
    return float(min(max(value, low), high))


def _converted(fields: Fields, convert: Callable[[Any], Any]) -> Fields:
    """Move a named tuple's arrays. Hull starts index Python loops, so they stay behind."""
    moved = {
        name: convert(value)
        for name, value in fields._asdict().items()  # type: ignore[attr-defined]
        if getattr(value, "ndim", 0) and name != "starts"
    }
    return fields._replace(**moved)  # type: ignore[attr-defined]


class Scheme:
    """The solver's state for one problem."""

    def __init__(self, problem: Problem, isotropic: bool, backend: Backend) -> None:
        self.problem, self.backend = problem, backend
        shape, labels = problem.shape, problem.labels
        self._pixel = min(problem.spacing[0 if shape[0] > 1 else 1 :])
        spacing = tuple(step / self._pixel for step in problem.spacing)
        self._pyramid = Pyramid(shape, spacing)
        lifted = _LIFTED if isotropic else _LIFTED_ANISOTROPIC
        self._tuning = _CLASSICAL if labels is None else lifted
        self._sigma = self._tuning.sigma

        widths = np.ones(1) if labels is None else np.diff(labels)
        self._width = float(widths.mean())
        filling = [problem.start] if labels is None else lift(problem.start, labels)
        u = aligned_zeros((len(widths), *shape))
        u[:] = np.reshape(filling, (-1, 1, 1, 1))
        self.tv = Variation(
            u=u,
            q=aligned_zeros((len(u), 3 if shape[0] > 1 else 2, *shape)),
            p=aligned_zeros(u.shape),
            radii=(widths / self._width).astype(np.float32),
            edges=uniform(shape) if problem.edges is None else problem.edges,
            reach=tuple(np.float32(1 / step) for step in spacing[::-1]),  # type: ignore[arg-type]
            isotropic=isotropic,
        )
        self.lines = None
        if labels is not None:
            self.lines = Lines((u[1:] > 0).astype(np.float32), np.zeros_like(u), np.zeros_like(u))
        self._data = problem.data
        self._on_backend, self._is_fresh = False, True

    def _move_state(self, convert: Callable[[Any], Any]) -> None:
        lines = None if self.lines is None else _converted(self.lines, convert)
        self.tv, self.lines = _converted(self.tv, convert), lines

    def _guarded(self, work: Callable[[], Result]) -> Result:
        """Do `work` on the back end; if its memory runs out, go on with Numba.

        Any half-finished sweep is a valid start, so the work is simply done again.
        """
        try:
            if not self._on_backend:
                self._data = _converted(self.problem.data, self.backend.asarray)
                self._move_state(self.backend.asarray)
                self._on_backend = True
            return work()
        except (RuntimeError, MemoryError) as error:
            if not self.backend.is_out_of_memory(error):
                raise
        warn("The torch device ran out of memory, so the run goes on with Numba on the CPU.")
        if self._on_backend:
            self._move_state(self.backend.to_numpy)
        self.backend, self._on_backend = NumbaBackend(), False
        return self._guarded(work)

    def _sweep(self, fidelity: float, count: int) -> Energies:
        slope = _SLOPE_RATE * self.problem.cost_rise
        height = _HEIGHT_RATE * self.problem.cost_rise
        # The largest steps for u and t that keep the iteration firmly non-expansive.
        screen = 1.0 if self.lines is None else slope * min(len(self.tv.u), 2)
        t = 1 / max(4 * height, 2 * slope)
        rates = (fidelity, self._sigma, height, slope, t, self._tuning.relaxation)
        gains = self._pyramid.gains(fidelity * screen, self._sigma)
        state = (self.tv, self._data, self.lines)
        single = Rates(*np.array(rates, np.float32))
        return self.backend.sweep(*state, single, self._pyramid.shapes, gains, count)

    def _sweep_and_average(self, fidelity: float, count: int) -> tuple[Energies, int]:
        """A step that drags on is often circling its solution, and its mean is then nearer."""
        self._sigma = max(self._sigma, _LEAST_AVERAGING_SIGMA)
        fields = [self.tv.u, self.tv.q, *(self.lines or ())]
        means = [0 * field for field in fields]
        for _ in range(_SNAPSHOTS):
            latest = self._sweep(fidelity, max(count // _SNAPSHOTS, 1))
            for mean, field in zip(means, fields, strict=True):
                mean += field / _SNAPSHOTS

        def swap() -> None:
            for mean, field in zip(means, fields, strict=True):
                field[:], mean[:] = mean, field + 0

        swap()
        averaged = self._sweep(fidelity, 1)
        if averaged.gap > latest.gap:
            swap()
        return min(averaged, latest, key=lambda energies: energies.gap), count

    def _iterate(self, fidelity: float, done: int, limit: int) -> tuple[Energies, int]:
        """Sweep up to the next gap check. Checks thin out, so that σ comes to rest."""
        by_lines = not self.tv.isotropic and self.problem.shape[0] == 1
        by_lines = by_lines and fidelity < _LINE_SOLVES_BELOW and self.problem.is_plain_rof
        if by_lines and isinstance(self.backend, NumbaBackend):
            assert isinstance(self._data, Fidelity)
            count = min(max(2, done // 8), limit - done)
            task = (self.tv, self._data, fidelity, self._pyramid.shapes, count, done)
            return self.backend.sweep_lines(*task), count
        if done >= _AVERAGING_FROM and math.prod(self.tv.u.shape) <= _MOST_AVERAGED_CELLS:
            energies, count = self._sweep_and_average(fidelity, min(done // 6, limit - done))
        else:
            count = min(max(self._tuning.sweeps, done // 6), limit - done)
            energies = self._sweep(fidelity, count)
        lead = max(energies.tv_gap, 1e-30) / max(self._tuning.balance * energies.data_gap, 1e-30)
        self._sigma = _clamp(self._sigma * _clamp(lead**0.25, 0.7, 1.5), *_SIGMA_RANGE)
        return energies, count

    def _relative_gap(self, energies: Energies, fidelity: float) -> float:
        problem, cells = self.problem, math.prod(self.tv.u.shape)
        lifted_cost = 0 if self.lines is None else fidelity * problem.cost_rise
        rounding = _ROUNDING_PER_CELL * cells * (1 + lifted_cost)
        floor = fidelity * problem.cost_floor if problem.floor_is_energy else 0
        scale = energies.scale + min(floor, _MOST_FLOOR * energies.scale)
        if not math.isfinite(energies.gap):
            raise ArithmeticError(
                "The solver overflowed. Check the input for extreme values, and the weight."
            )
        return max(energies.gap - rounding, 0) / max(scale, rounding)

    def _start_from_coarse(self, time_step: float, limit: int) -> None:
        small = Scheme(coarse.coarsened(self.problem), self.tv.isotropic, type(self.backend)())
        small.solve(coarse.FACTOR * time_step, _COARSE_TOL, min(limit, _COARSE_SWEEPS))
        small._move_state(small.backend.to_numpy)
        assert small.lines is not None and self.lines is not None
        coarse.start_from((small.tv, small.lines), (self.tv, self.lines))
        if isinstance(small.backend, NumbaBackend):  # a device that ran out has said so
            self.backend = NumbaBackend()

    @helpers_kept()
    def solve(self, time_step: float, tol: float, limit: int) -> Solution:
        """Minimise `time_step` · data + TV(u) − ⟨p, u⟩."""
        problem = self.problem
        tv_scale = problem.scale * self._width / self._pixel
        fidelity = _clamp(time_step * problem.cost_scale / tv_scale, *_FIDELITY_RANGE)
        if self._is_fresh and coarse.is_worth_coarsening(problem):
            self._start_from_coarse(time_step, limit)
        done, gap, self._is_fresh = 0, math.inf, False
        while done < limit and gap > tol:
            energies, count = self._guarded(lambda: self._iterate(fidelity, done, limit))  # noqa: B023
            done, gap = done + count, self._relative_gap(energies, fidelity)
            report("solving", gap)
        return Solution(
            self._guarded(self._image),
            gap,
            done,
            problem.cost_scale * (energies.data + problem.cost_floor),
            tv_scale * energies.tv,
            energies.non_integral / math.prod(problem.shape),
        )

    def _image(self) -> np.ndarray:
        problem, u = self.problem, self.tv.u
        values = self.backend.to_numpy(
            u[0] if problem.labels is None else project(u, problem.labels)
        )
        return values * np.float32(problem.scale) + np.float32(problem.offset)

    def choose_subgradient(self, transformed: bool) -> None:
        """Take p ∈ ∂TV(u) from the dual solution."""

        def update() -> None:
            tv, labels = self.tv, self.problem.labels
            if transformed and labels is not None:
                tv = tv._replace(q=transformed_dual(tv, labels, self.backend.xp))
            p = add_divergence(self.backend.zeros(tuple(tv.p.shape)), tv.q, tv.reach)
            self.tv = tv._replace(p=p)

        self._guarded(update)
