"""A job in progress: its solvers, and the steps so far."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._images.source import announce_notes
from .._runtime.decisions import recording
from .._runtime.memory import output_bytes, require_memory
from .._runtime.monitor import current_listener, warn
from .._runtime.parallel import parallel_map
from .._runtime.team import teams_that_fit
from .._settings.common import Settings
from .._solvers.backends import make_backend, resolve_backend
from .bregman import Bregman, combine_figures
from .job import Job, Outcome
from .scale_space import SERIES, ScaleSpace
from .schedule import flow_times
from .stack import GrowingStack
from .step import Step


def warn_unconverged(steps: Sequence[int], gap: float, settings: Settings) -> None:
    """Warn that the steps with these numbers ended at the iteration limit, unsolved."""
    assert settings.tol
    state = f"at a gap of {gap:.2g}, above tol={settings.tol:g}. Raise max_iterations or tol."
    if gap <= settings.tol:
        state = f"while it moved by more than drift={settings.max_drift:g}. Raise max_iterations."
    warn(f"Step {', '.join(map(str, steps))} reached the iteration limit {state}")


def _mean_absolute_difference(one: np.ndarray, other: np.ndarray) -> float:
    """Return the mean of |one − other|, with a single temporary array."""
    difference = one - other
    return float(np.abs(difference, out=difference).mean())


class Run:
    """Takes the Bregman steps of all of a job's problems, and collects the iterates."""

    def __init__(
        self,
        make_job: Callable[..., Job],
        inputs: Sequence[Any],
        settings: Settings,
        space_type: type[ScaleSpace],
    ) -> None:
        resolve_backend(settings.backend)
        with recording() as self._report_of_job:
            announce_notes(*inputs)
            self.job, self._space_type = make_job(*inputs, settings), space_type
        self._report_of_result: list[str] = []
        self._may_stop_early = settings.steps is None and settings.weight is None
        job = self.job
        backend = make_backend(settings.backend, job.parts[0].problems[0].cells)
        self._iterations = [
            Bregman(problem, part.settings or job.settings, backend)
            for part in job.parts
            for problem in part.problems
        ]
        self._is_on_cpu = backend.name == "numba"
        self.start = np.empty(job.shape, np.float32)
        for part in job.parts:
            self.start[part.region] = part.start
        self._stack = GrowingStack(job.shape)
        self._outcome: Outcome | None = None
        self._series: dict[str, list[Any]] = {name: [] for name in SERIES}

    def __len__(self) -> int:
        return len(self._stack)

    def steps(self, total: int | None = None) -> Iterator[Step]:
        """Take and yield steps until there are `total`, or by default as many as planned.

        The steps' images are views of the stack. A run whose weight and number of steps were both
        chosen automatically also ends when its job's `should_stop` says so.
        """
        settings = self.job.settings
        settings = dataclasses.replace(settings, steps=total) if total else settings
        assert settings.steps and settings.weight and settings.growth
        needed = output_bytes(self.start.size, settings.steps - len(self))
        require_memory(needed, f"Going on to step {settings.steps}", [], "take fewer steps")
        self._stack.reserve(settings.steps)
        times = flow_times(settings.weight, settings.growth, settings.steps)
        current_listener().progress(len(self), settings.steps, "step")
        while len(self) < settings.steps:
            step = self._take_step(len(self) + 1, float(times[len(self)]))
            if not step.converged:
                warn_unconverged([step.number], step.gap, settings)
            yield step
            if total is None and self._may_stop_early and self.job.should_stop():
                settings = dataclasses.replace(settings, steps=len(self))
            assert settings.steps
            current_listener().progress(len(self), settings.steps, "step")

    def _concurrent_problems(self) -> int:
        """Return how many frames and channels to solve at a time, so that they fill the cores."""
        pixels = math.prod(self.job.parts[0].problems[0].shape)
        return teams_that_fit(pixels) if self._is_on_cpu else 1

    def _take_step(self, number: int, time: float) -> Step:
        """Solve step `number` of every frame and channel, and add it to the stack."""
        solved = parallel_map(
            lambda one: one.solve(number), self._iterations, self._concurrent_problems()
        )
        image, solutions = self._stack.next_slot(), iter(solved)
        images = [[next(solutions).image for _ in part.problems] for part in self.job.parts]
        for part, own in zip(self.job.parts, images, strict=True):
            image[part.region] = part.join(part.restore(own))
        gap, iterations, data, tv, non_integral = combine_figures(solved)
        change = _mean_absolute_difference(
            image, self._stack.array[-1] if len(self) else self.start
        )
        step = Step(
            number,
            image,
            time,
            gap=gap,
            converged=all(one.converged for one in solved),
            iterations=iterations,
            spectrum=change,
            data_energy=data,
            tv_energy=tv,
            non_integral=non_integral,
        )
        self._stack.keep_slot()
        for part, own in zip(self.job.parts, images, strict=True):
            part.on_step(own)
        for name, singular in SERIES.items():
            self._series[name].append(getattr(step, singular))
        return step

    def space(self, finished: bool = True) -> ScaleSpace:
        """Return the scale space of the steps so far.

        With `finished`, the job computes its result anew. Otherwise the result of the latest such
        call is kept, or the last iterate is used if there has been none.
        """
        job, iterates = self.job, self._stack.array
        series: dict[str, Any] = {name: np.array(values) for name, values in self._series.items()}
        if finished:
            with recording() as self._report_of_result:
                self._outcome = job.finish(iterates, series["times"])
        result, chosen, extras = self._outcome or Outcome(iterates[-1], len(self) - 1)
        if not job.settings.keeps_steps:
            iterates = np.empty((0, *job.shape), np.float32)
            series = {name: values[:0] for name, values in series.items()}
        backend = self._iterations[-1].solver.backend.name
        report = self._report_of_job + self._report_of_result
        return self._space_type(
            iterates=iterates,
            start=self.start,
            result=result,
            chosen=chosen,
            settings=job.settings.as_dict()
            | {"steps": len(self), "backend": backend, "report": report},
            source=job.source,
            _geometry=job.geometry,
            _bounds=job.bounds,
            **series,
            **extras,
        )
