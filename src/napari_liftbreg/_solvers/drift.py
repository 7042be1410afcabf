"""Telling when a step's difference image has come to rest.

A lifted cost is not strictly convex, so a small duality gap does not put u near the solution:
large regions can drift on at next to no gain in energy. That drift is measured here, as how far the
image has moved over the second half of the step's sweeps. The error falls about as 1 / sweeps, so
that is also about how far it still has to go.
"""

import math

import numpy as np

from .._lifting.labels import project
from .problem import Problem
from .protocol import Backend
from .variables import TVVariables

_SAMPLED_PIXELS = 20_000  # enough for a mean to a few per cent
_HALF = 0.55  # of the sweeps; the gap is checked about there, and seldom exactly at half
# While the run is young, its whole change is taken to be this share of the labels' range.
_LEAST_WHOLE = 0.1
# A large region swings with a period of a hundred sweeps or more, and seems at rest when it turns.
# So the drift counts as at least this number over the sweeps.
_UNSEEN = 2.35


class Drift:
    """Follows a sample of one problem's image through the Bregman steps."""

    def __init__(self, problem: Problem, tv: TVVariables, backend: Backend) -> None:
        self._labels, self._backend = problem.labels, backend
        rows = math.prod(problem.shape[:2])
        stride = max(1, int((rows * problem.shape[2] / _SAMPLED_PIXELS) ** 0.5))
        self._u = tv.u[:, :, ::stride, ::stride]
        self._last_iterate = np.asarray(problem.start)
        self._earlier_change = 0.0
        self._samples: dict[int, np.ndarray] = {}  # by the number of sweeps

    def _sample(self) -> np.ndarray:
        assert self._labels is not None  # only lifted problems drift
        return np.asarray(project(np.array(self._backend.to_numpy(self._u)), self._labels))

    def begin_step(self) -> None:
        """Start from the last iterate. Without this call, the step is not followed."""
        self._samples = {0: self._last_iterate}

    def measure(self, sweeps: int) -> float:
        """Return the drift over the geometric mean of the step's change and the whole run's.

        Over the run's change alone, a small step could be all error. Over its own alone, a step
        that changes nothing would never end. docs/solver.md has the formula.
        """
        self._samples[sweeps] = now = self._sample()
        halfway = max(done for done in self._samples if done <= _HALF * sweeps)
        self._samples = {done: one for done, one in self._samples.items() if done >= halfway}
        # An image that swings to and fro may be back where it was, but is then off its average.
        average = np.mean(np.broadcast_arrays(*self._samples.values()), axis=0)
        moved = max(float(np.abs(now - one).mean()) for one in (self._samples[halfway], average))
        change = float(np.abs(now - self._last_iterate).mean())
        whole = max(self._earlier_change + change, _LEAST_WHOLE)
        return moved and max(moved / math.sqrt(max(change, moved) * whole), _UNSEEN / sweeps)

    def end_step(self) -> None:
        if not self._samples:
            return
        now = self._sample()
        self._earlier_change += float(np.abs(now - self._last_iterate).mean())
        self._last_iterate, self._samples = now, {}
