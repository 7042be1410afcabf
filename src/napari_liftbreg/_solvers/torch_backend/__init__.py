"""The back end for GPUs: the same sweeps in torch.

Nothing leaves the device but the energies at a gap check. The names follow those of
`numba_backend`, whose docstrings have the formulas.
"""

import functools

import numpy as np
import torch

from ..._lifting.labels import Array
from ..protocol import State
from .sweeper import TorchSweeper


def _works(device: str) -> bool:
    """Virtual Macs report an MPS device, and then fail to compute anything on it."""
    try:
        return torch.arange(4.0, device=device).sum().item() == 6
    except RuntimeError:
        return False


@functools.cache
def _best_device() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() and _works("mps") else "cpu"


class TorchBackend:
    """The `Backend` for CUDA or Apple's MPS. Without either, it runs on the CPU."""

    name = "torch"
    xp = torch

    def __init__(self) -> None:
        self.device = torch.device(_best_device())
        self.compiles = self.device.type == "cuda"

    def asarray(self, array: np.ndarray) -> Array:
        array = np.require(array, requirements=["C", "W"])
        # torch can do little with uint16, so `costs.py` reads the bits back from int16.
        signed = array.view(np.int16) if array.dtype == np.uint16 else array
        tensor = torch.from_numpy(signed).to(self.device)
        if self.compiles:  # a CUDA graph may change only tensors that are marked so
            torch._dynamo.mark_static_address(tensor, guard=False)
        return tensor

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array.to("cpu", copy=True).numpy())

    def sweeper(self, state: State) -> TorchSweeper:
        return TorchSweeper(state, self.device, self.compiles)
