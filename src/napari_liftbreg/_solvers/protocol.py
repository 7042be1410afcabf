"""All that the scheme knows of a back end."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._lifting.labels import Array
from .pyramid import Pyramid
from .state import DataTerm, Energies, Lines, Rates, Variation
from .steering import Goal, Progress, Tuning


class Stretch(NamedTuple):
    """The sweeps that a step is about to take."""

    done: int
    check: int  # the sweep after which the gap is next checked
    stop: int  # the scheme wants to steer again from here on
    sigma: float
    tuning: Tuning
    goal: Goal
    is_plain_rof: bool


class Backend(Protocol):
    name: str

    @property
    def xp(self) -> Any:
        """The array library."""

    def asarray(self, array: np.ndarray) -> Array: ...

    def to_numpy(self, array: Array) -> np.ndarray: ...

    def another(self) -> "Backend":
        """One of the same kind, for a problem of another shape."""

    def fallback(self, error: Exception) -> "Backend | None":
        """Where to go on after that error, having said so; None if it is not the device's."""

    def sweep(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        count: int,
    ) -> Energies: ...

    def shortcut(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        stretch: Stretch,
    ) -> Progress | None:
        """Get to a gap check by a faster way than `sweep`, if there is one."""
