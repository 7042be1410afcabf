"""Bregman scale spaces for denoising, stereo, depth from focus and surface projection.

The names below are the whole public interface. Importing them loads neither Qt, napari
nor torch.
"""

from ._api import denoise, focus, from_layer, iterate, load, show, solve, stereo, stream, surface
from ._iteration.scale_space import ScaleSpace
from ._iteration.step import Step
from ._modes.focus.space import FocusSpace
from ._modes.surface.space import SurfaceSpace
from ._runtime.monitor import LiftBregWarning
from ._viewer.handle import RunHandle
from ._viewer.run_status import RunProgress, RunStatus

__version__ = "0.1.0"
__all__ = [
    "FocusSpace",
    "LiftBregWarning",
    "RunHandle",
    "RunProgress",
    "RunStatus",
    "ScaleSpace",
    "Step",
    "SurfaceSpace",
    "denoise",
    "focus",
    "from_layer",
    "iterate",
    "load",
    "show",
    "solve",
    "stereo",
    "stream",
    "surface",
]
