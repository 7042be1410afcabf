"""Bregman scale spaces for denoising, stereo and depth from focus.

The names below are the whole public interface. Importing them loads neither Qt, napari
nor torch.
"""

from ._api import denoise, focus, from_layer, iterate, load, show, solve, stereo, stream
from ._iteration.scale_space import ScaleSpace
from ._iteration.step import Step
from ._runtime.monitor import LiftBregWarning

__version__ = "0.1.0"
__all__ = [
    "LiftBregWarning",
    "ScaleSpace",
    "Step",
    "denoise",
    "focus",
    "from_layer",
    "iterate",
    "load",
    "show",
    "solve",
    "stereo",
    "stream",
]
