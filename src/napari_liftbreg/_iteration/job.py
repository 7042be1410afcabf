"""What a mode hands to the Bregman iteration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._images.geometry import Geometry
from .._images.layout import Region
from .._settings.common import Settings
from .._solvers.problem import Problem
from .schedule import step_nearest


class Outcome(NamedTuple):
    result: np.ndarray
    chosen: int
    extras: Mapping[str, Any] = {}  # further fields of the mode's scale space


class Part(NamedTuple):
    """Problems whose solutions make up a region of each iterate."""

    region: Region
    problems: list[Problem]
    join: Callable[[list[np.ndarray]], np.ndarray]
    watch: Callable[[list[np.ndarray]], None] = lambda _: None  # sees each finished step

    @property
    def start(self) -> np.ndarray:
        levels = ((p.offset + p.scale * p.start, p.shape) for p in self.problems)
        return self.join([np.broadcast_to(np.float32(level), shape) for level, shape in levels])


@dataclass(frozen=True)
class Job:
    settings: Settings  # with nothing left to choose
    shape: tuple[int, ...]
    parts: list[Part]  # frames and channels are separate problems
    geometry: Geometry
    finish: Callable[[np.ndarray, np.ndarray], Outcome]  # of the iterates and their times
    source: np.ndarray | None = None  # the image that the iterates tend to
    bounds: tuple[float, ...] = ()  # the first and the last label, where there is no source
    has_passed_best: Callable[[], bool] = lambda: False  # then the planned steps may be left out


def whole(shape: tuple[int, ...], problem: Problem) -> list[Part]:
    region = tuple(slice(0, size) for size in shape)
    return [Part(region, [problem], lambda images: images[0].reshape(shape))]


def choose_step(times: np.ndarray, best_time: float | None) -> int:
    """The step to recommend. There is no best time when the user has set the weight."""
    return len(times) - 1 if best_time is None else step_nearest(times, best_time)
