"""One convex step, solved to a duality gap by a preconditioned primal-dual iteration.

With λ the data term's factor and T the multilevel preconditioner, a sweep is

    q̃ = project(q + σ ∇u)
    lifted only: move each interval's line, project it below the cost, and move t
    ũ = u − T(∇ᵀ(2q̃ − q) − p + λ · force)

and all variables are then over-relaxed towards their new values. The force is u − f for
classical ROF, and the extrapolated slope of the line when lifted. The state outlives the
step and starts the next one.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._lifting.labels import Array, lift, project
from .._lifting.transform import transformed_dual
from .._lifting.wells import Wells
from .._runtime.monitor import report
from .._runtime.padding import padded_zeros
from .._runtime.thread_pool import helpers_kept
from . import coarse
from .problem import Problem, uniform
from .protocol import Backend, Stretch
from .pyramid import pyramid_for
from .state import Energies, Lines, Rates, Variation, add_divergence
from .steering import Goal, Progress, relative_gap, steered, sweeps_to_next_check
from .tunings import is_light, share_of_tol, tuning_for

Result = TypeVar("Result")
Fields = TypeVar("Fields", bound=tuple[Any, ...])

# A start need only have the outlines about right, and a later step's less than the first.
_COARSE_TOL, _LATER_COARSE_TOL, _COARSE_SWEEPS = 0.03, 0.18, 300
# Averaging doubles the state's memory, so it waits for a step that drags, and spares large ones.
_AVERAGING_FROM, _SNAPSHOTS, _MOST_AVERAGED_CELLS = 400, 8, 10_000_000
_LEAST_AVERAGING_SIGMA = 3.0  # a step that circles has often steered σ too low
# Beyond these, float32 cannot tell one data weight from another.
_FIDELITY_RANGE = 1e-12, 1e9
_ROUNDING_PER_CELL = 1e-7  # float32's precision
_MOST_SWEEPS = 2**50  # a kernel hands its counts back as floats


class Solution(NamedTuple):
    """A step's outcome, in the user's units."""

    image: np.ndarray
    gap: float
    iterations: int
    data_energy: float
    tv: float
    non_integral: float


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
        shape = problem.shape
        self._pixel = min(problem.spacing[0 if shape[0] > 1 else 1 :])
        spacing = tuple(step / self._pixel for step in problem.spacing)
        self._pyramid = pyramid_for(shape, spacing)
        self._is_light = False
        self._tuning = tuning_for(problem, isotropic, 0, self._is_light)
        self._sigma = self._tuning.sigma

        self._isotropic, self._spacing = isotropic, spacing
        self._subgradient: np.ndarray | None = None  # a copy, while the state is on a device
        self._step: tuple[float, float, int] | None = None  # the latest, to solve it again
        self._is_lost, self._steps_done, self._last_sweeps = False, 0, 0
        self._begin(None)
        self._data = problem.data
        self._on_backend, self._is_fresh, self._has_fallen_back = False, True, False
        self._coarse: Scheme | None = None
        self._wants_start = coarse.is_worth_coarsening(problem)

    def _begin(self, subgradient: np.ndarray | None) -> None:
        problem, shape, labels = self.problem, self.problem.shape, self.problem.labels
        widths = np.ones(1) if labels is None else np.diff(labels)
        self._width = float(widths.mean())
        filling = [problem.start] if labels is None else lift(problem.start, labels)
        layers, axes = len(widths), 3 if shape[0] > 1 else 2
        # As one block, even a small state gets huge pages.
        fields = padded_zeros((layers * (2 + axes + 3 * (labels is not None)), *shape))
        u, p, q, lines = np.split(fields, layers * np.array([1, 2, 2 + axes]))
        u[:] = np.reshape(filling, (-1, 1, 1, 1))
        if subgradient is not None:
            p[:] = subgradient
        self.tv = Variation(
            u=u,
            q=q.reshape(layers, axes, *shape),
            p=p,
            radii=(widths / self._width).astype(np.float32),
            edges=uniform(shape) if problem.edges is None else problem.edges,
            reach=tuple(np.float32(1 / step) for step in self._spacing[::-1]),  # type: ignore[arg-type]
            isotropic=self._isotropic,
        )
        self.lines = None
        if labels is not None:
            t, height, slope = np.split(lines, 3)
            self.lines = Lines(np.greater(u[1:], 0, out=t[1:]), height, slope)

    def _move_state(self, convert: Callable[[Any], Any]) -> None:
        lines = None if self.lines is None else _converted(self.lines, convert)
        self.tv, self.lines = _converted(self.tv, convert), lines

    def _guarded(self, work: Callable[[], Result]) -> Result:
        """Do `work` on the back end; if its device fails, go on with its fallback.

        Any half-finished sweep is a valid start, so the work is simply done again.
        """
        try:
            if not self._on_backend:
                self._data = _converted(self.problem.data, self.backend.asarray)
                self._move_state(self.backend.asarray)
                self._on_backend = True
            return work()
        except (RuntimeError, MemoryError) as error:
            if (fallback := self.backend.fallback(error)) is None:
                raise
        try:
            if self._on_backend:
                self._move_state(self.backend.to_numpy)
        except RuntimeError:  # the device has taken the state with it, and any start will do
            self._begin(self._subgradient)
            self._is_lost = True
        self.backend, self._on_backend, self._has_fallen_back = fallback, False, True
        return self._guarded(work)

    def _rates(self, fidelity: float) -> Rates:
        slope = self._tuning.slope * self.problem.cost_rise
        height = self._tuning.height * self.problem.cost_rise
        # The largest steps for u and t that keep the iteration firmly non-expansive.
        screen = fidelity * (1.0 if self.lines is None else slope * min(len(self.tv.u), 2))
        t = 1 / max(4 * height, 2 * slope)
        rates = (fidelity, screen, self._sigma, height, slope, t, self._tuning.relaxation)
        return Rates(*np.array(rates, np.float32))

    def _sweep(self, fidelity: float, count: int) -> Energies:
        state = (self.tv, self._data, self.lines)
        return self.backend.sweep(*state, self._rates(fidelity), self._pyramid, count)

    def _sweep_and_average(self, fidelity: float, count: int) -> Energies:
        """A step that drags on is often circling its solution, and its mean is then nearer."""
        self._sigma = max(self._sigma, _LEAST_AVERAGING_SIGMA)
        fields = [self.tv.u, self.tv.q, *(self.lines or ())]
        means = [0 * field for field in fields]
        for snapshot in range(_SNAPSHOTS):  # these share all sweeps but the mean's own
            latest = self._sweep(fidelity, (count - 1 + snapshot) // _SNAPSHOTS)
            for mean, field in zip(means, fields, strict=True):
                mean += field / _SNAPSHOTS

        def swap() -> None:
            for mean, field in zip(means, fields, strict=True):
                field[:], mean[:] = mean, field + 0

        swap()
        averaged = self._sweep(fidelity, 1)
        if averaged.gap > latest.gap:
            swap()
        return min(averaged, latest, key=lambda energies: energies.gap)

    def _advance(self, fidelity: float, done: int, goal: Goal) -> Progress:
        """Sweep up to the next gap check, or to a later one if the back end can steer itself."""
        count = sweeps_to_next_check(done, self._tuning, goal)
        if not done:
            count = max(count, min(round(self._tuning.patience * self._last_sweeps), goal.limit))
        is_small = math.prod(self.tv.u.shape) <= _MOST_AVERAGED_CELLS
        plain_until = min(_AVERAGING_FROM, goal.limit) if is_small else goal.limit
        steering = (self._sigma, self._tuning, goal, self.problem.is_plain_rof)
        stretch, rates = Stretch(done, done + count, plain_until, *steering), self._rates(fidelity)
        state = (self.tv, self._data, self.lines)
        if progress := self.backend.shortcut(*state, rates, self._pyramid, stretch):
            return progress
        averages = done >= plain_until and count > _SNAPSHOTS
        energies = (self._sweep_and_average if averages else self._sweep)(fidelity, count)
        return Progress(done + count, steered(self._sigma, energies, self._tuning), energies)

    def _goal(self, fidelity: float, tol: float, limit: int) -> Goal:
        problem, cells = self.problem, math.prod(self.tv.u.shape)
        lifted_cost = 0 if self.lines is None else fidelity * problem.cost_rise
        rounding = _ROUNDING_PER_CELL * cells * (1 + lifted_cost)
        floor = fidelity * problem.cost_floor if problem.floor_is_energy else 0
        return Goal(float(tol), int(min(limit, _MOST_SWEEPS)), float(rounding), float(floor))

    def _start_from_coarse(self, time_step: float, limit: int) -> None:
        """Add what this step changes at a quarter of the size.

        After the first step that is only the duals: u has finer outlines than the coarse one.
        """
        small = self._coarse = self._coarse or Scheme(
            coarse.coarsened(self.problem), self._isotropic, self.backend.another()
        )

        def fields(scheme: Scheme) -> list[Array]:
            return coarse.fields_of(scheme.tv, scheme.lines, with_primal=self._is_fresh)

        def snapshot() -> list[np.ndarray]:
            return [np.array(small.backend.to_numpy(field)) for field in fields(small)]

        before = small._guarded(snapshot)
        tol = _COARSE_TOL if self._is_fresh else _LATER_COARSE_TOL
        small.solve(coarse.FACTOR * time_step, tol, min(limit, _COARSE_SWEEPS))
        changes = [new - old for new, old in zip(small._guarded(snapshot), before, strict=True)]
        if small._has_fallen_back and not self._on_backend:
            self.backend = small.backend.another()
        self._guarded(lambda: coarse.add_enlarged(changes, fields(self), self.backend.asarray))
        self._wants_start = False
        if not isinstance(self.problem.data, Wells):  # later starts are proven only for these
            self._coarse = None

    @helpers_kept()
    def solve(self, time_step: float, tol: float, limit: int) -> Solution:
        """Minimise `time_step` · data + TV(u) − ⟨p, u⟩."""
        problem = self.problem
        tv_scale = problem.scale * self._width / self._pixel
        fidelity = float(np.clip(time_step * problem.cost_scale / tv_scale, *_FIDELITY_RANGE))
        if self._wants_start:
            self._start_from_coarse(time_step, limit)
        self._is_light = is_light(fidelity, tol) if self._is_fresh else self._is_light
        self._tuning = tuning_for(problem, self._isotropic, self._steps_done, self._is_light)
        self._sigma = self._tuning.sigma if self._is_fresh else self._sigma
        aim = tol * share_of_tol(problem, self._steps_done)
        done, gap, self._is_fresh = 0, math.inf, False
        goal = self._goal(fidelity, aim, limit)
        while done < limit and gap > aim:
            advance = functools.partial(self._advance, fidelity, done, goal)
            done, self._sigma, energies = self._guarded(advance)
            self._is_lost = False
            if not math.isfinite(energies.gap):
                raise ArithmeticError(
                    "The solver overflowed. Check the input for extreme values, and the weight."
                )
            gap = relative_gap(energies, goal)
            report("solving", gap)
        self._last_sweeps = min(done, _AVERAGING_FROM)
        image, self._step = self._guarded(self._image), (time_step, tol, limit)
        if self._is_lost:
            return self.solve(*self._step)
        return Solution(
            image,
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
        image = values * np.float32(problem.scale)
        image += np.float32(problem.offset)
        return image

    def choose_subgradient(self, transformed: bool) -> None:
        """Take p ∈ ∂TV(u) from the dual solution."""

        def update() -> None:
            if self._is_lost and self._step is not None:
                self.solve(*self._step)
            tv, labels = self.tv, self.problem.labels
            if transformed and labels is not None:
                tv.q[:] = transformed_dual(tv.u, tv.q, tv.isotropic, labels, self.backend.xp)
            tv.p[:] = 0
            add_divergence(tv.p, tv.q, tv.reach)
            self._subgradient = self.backend.to_numpy(tv.p)

        self._guarded(update)
        self._steps_done += 1
        if self._coarse is not None:
            self._coarse.choose_subgradient(transformed)
            self._wants_start = True
