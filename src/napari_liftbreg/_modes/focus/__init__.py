"""Depth from focus: a height map and an all-in-focus image from a focal stack."""

from ..._iteration.mode import Input, Mode
from ..._stacks.stack import map_layout
from .job import focus_job
from .options import FocusOptions
from .sample import warm_up_inputs
from .settings import FocusSettings
from .space import FocusSpace

MODE = Mode(
    FocusSettings,
    "Find the height and the all-in-focus image of focal stacks.",
    (Input("stack", "Slices of one scene, each focused at another height.", from_files=True),),
    focus_job,
    map_layout,
    warm_up_inputs,
    options=FocusOptions,
    space=FocusSpace,
)
