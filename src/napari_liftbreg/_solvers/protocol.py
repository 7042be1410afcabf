"""All that the solver knows of a back end."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._lifting.labels import Array
from .control import Progress, StoppingRule
from .preconditioner import Pyramid
from .problem import Cost
from .step_sizes import StepSizes, Tuning
from .variables import DataDuals, Energies, TVVariables


class State(NamedTuple):
    """A problem and its variables, in a back end's arrays. Sweeps change them in place."""

    tv: TVVariables
    cost: Cost
    duals: DataDuals | None  # None in the classical iteration
    pyramid: Pyramid


class Sweeper(Protocol):
    """Runs the iteration on one state.

    Over-relaxation leaves the feasible set, so the sweep before a gap check is not relaxed.
    """

    def sweep(self, steps: StepSizes, count: int) -> Energies:
        """Take `count` sweeps with fixed step sizes, and check the gap."""

    def iterate(
        self, steps: StepSizes, progress: Progress, tuning: Tuning, rule: StoppingRule, until: int
    ) -> tuple[Progress, Energies]:
        """Sweep to the next gap check, and apply `control.after_check`.

        It may go on through later checks, while the gap is above the rule's and fewer than
        `until` sweeps are done.
        """


class Backend(Protocol):
    """An array library and a device. The solvers of a run share one."""

    name: str

    @property
    def xp(self) -> Any:
        """The array library."""

    def asarray(self, array: np.ndarray) -> Array:
        """Move an array to the device. The result may share its memory."""

    def to_numpy(self, array: Array) -> np.ndarray:
        """Fetch an array from the device. The result may share its memory."""

    def sweeper(self, state: State) -> Sweeper:
        """Prepare the iteration for a state whose arrays came from `asarray`."""
