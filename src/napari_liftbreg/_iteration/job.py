"""The problems that a mode hands to the Bregman iteration, and how it gets their outcome."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._images.geometry import Geometry
from .._images.layout import Region
from .._settings.common import Settings
from .._solvers.problem import Problem


class EmptyFrameError(ValueError):
    """A frame has no finite value. A batch goes on without it, unless all its frames are empty."""


class Outcome(NamedTuple):
    """What a mode makes of the finished iterates: the result, and the chosen step's index."""

    result: np.ndarray
    chosen: int
    extras: Mapping[str, Any] = {}  # further fields of the mode's scale space


class Part(NamedTuple):
    """Problems whose solutions together make up one region of each iterate.

    `join` combines their solutions into the region's pixels, as when three opponent colours become
    RGB.
    """

    region: Region
    problems: list[Problem]
    join: Callable[[list[np.ndarray]], np.ndarray]
    on_step: Callable[[list[np.ndarray]], None] = lambda _: None  # gets each step's solutions
    settings: Settings | None = None  # if the part has a schedule of its own, and not the job's
    # Puts back into the solutions the pixels that have no part in the problems.
    restore: Callable[[list[np.ndarray]], list[np.ndarray]] = list

    @property
    def start(self) -> np.ndarray:
        """The region's constant starting image u_0, in the data's units."""
        levels = ((p.offset + p.scale * p.start, p.shape) for p in self.problems)
        planes = [np.broadcast_to(np.float32(level), shape) for level, shape in levels]
        return self.join(self.restore(planes))


@dataclass(frozen=True)
class Job:
    """A mode's input, prepared for the iteration: its problems, and how to get the result."""

    settings: Settings  # with all automatic choices filled in
    shape: tuple[int, ...]
    parts: list[Part]  # frames and channels are separate problems
    geometry: Geometry
    finish: Callable[[np.ndarray, np.ndarray], Outcome]  # called with the iterates and their times
    source: np.ndarray | None = None  # the image that the iterates tend to
    bounds: tuple[float, ...] = ()  # the first and the last label, where there is no source
    should_stop: Callable[[], bool] = lambda: False  # if True, the run may stop early
    is_blank: bool = False  # the data say nothing, so the job has no say in a batch


def single_part(shape: tuple[int, ...], problem: Problem) -> list[Part]:
    """Return the parts of a job in which a single problem covers the whole image."""
    region = tuple(slice(0, size) for size in shape)
    return [Part(region, [problem], lambda images: images[0].reshape(shape))]
