"""Running the torch sweeps for one problem."""

from typing import Any

import numpy as np
import torch

from ..._runtime.monitor import report
from ..control import Progress, StoppingRule, after_check
from ..protocol import State
from ..step_sizes import StepSizes, Tuning
from ..variables import Energies
from .compiled import compiled_sweep
from .multilevel import torch_pyramid_for
from .sweep import dual_bound, measure, sweep


def _for_compiler(cost: Any, device: torch.device) -> Any:
    """Turn a cost's NumPy values into tensors or into Python's own, as `torch.compile` needs.

    It builds Python's values into the code. So the numbers that differ from frame to frame become
    tensors, and the nodes' indices and the switches do not.
    """

    def converted(value: Any) -> Any:
        if isinstance(value, np.floating):
            return torch.tensor(float(value), dtype=torch.float32, device=device)
        return tuple(value.tolist()) if isinstance(value, np.ndarray) else value

    return type(cost)(*map(converted, cost))


class TorchSweeper:
    """The `Sweeper` of a torch device."""

    def __init__(self, state: State, device: torch.device, compiles: bool) -> None:
        inverse_spacing: Any = tuple(map(float, state.tv.inverse_spacing))
        self._tv = state.tv._replace(inverse_spacing=inverse_spacing)
        self._cost, self._duals = _for_compiler(state.cost, device), state.duals
        self._pyramid, self._levels = state.pyramid, torch_pyramid_for(state.pyramid, device)
        self._device, self._sweep = device, compiled_sweep if compiles else sweep

    def sweep(self, steps: StepSizes, count: int) -> Energies:
        steps = StepSizes(*map(float, steps))
        gains = self._pyramid.gains(steps.shift, steps.sigma).tolist()
        gains += [0.0] * (len(self._pyramid.shapes) + 1 - len(gains))
        # One transfer for all: the step sizes, a relaxation of 1, and the gains.
        numbers = torch.tensor([*steps, 1.0, *gains], dtype=torch.float32, device=self._device)
        relaxed: Any = StepSizes(*numbers[: len(steps)])
        unrelaxed = relaxed._replace(relaxation=numbers[len(steps)])
        ratio = round(steps.sigma_b / steps.sigma_a, 6)
        tv, cost, duals = self._tv, self._cost, self._duals
        fixed = ratio, dual_bound(tv), self._levels, self._levels.gains(numbers[len(steps) + 1 :])
        for number in range(1, count + 1):
            report("solving")
            self._sweep(tv, cost, duals, unrelaxed if number == count else relaxed, *fixed)
        return Energies(*measure(tv, cost, duals, steps.data_weight).tolist())

    def iterate(
        self, steps: StepSizes, progress: Progress, tuning: Tuning, rule: StoppingRule, until: int
    ) -> tuple[Progress, Energies]:
        energies = self.sweep(steps, progress.next_check - progress.done)
        return after_check(progress, energies, tuning, rule), energies
