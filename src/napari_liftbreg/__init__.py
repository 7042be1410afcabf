"""Bregman scale spaces for denoising and stereo, by sublabel-accurate lifting.

The names below are the whole public interface. Importing them loads neither Qt, napari
nor torch.
"""

from ._api import denoise, from_layer, iterate, load, show, solve, stereo, stream
from ._monitor import LiftBregWarning
from ._run import Step
from ._scale_space import ScaleSpace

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
