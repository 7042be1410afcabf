"""Bregman scale spaces for denoising and stereo, by sublabel-accurate lifting.

The names below are the whole public interface. Importing them loads neither Qt, napari
nor torch.
"""

from ._api import denoise, from_layer, iterate, load, show, solve, stereo, stream
from ._iteration.run import Step
from ._iteration.scale_space import ScaleSpace
from ._runtime.monitor import LiftBregWarning

__version__ = "0.1.0"
__all__ = [
    "LiftBregWarning",
    "ScaleSpace",
    "Step",
    "denoise",
    "from_layer",
    "iterate",
    "load",
    "show",
    "solve",
    "stereo",
    "stream",
]
