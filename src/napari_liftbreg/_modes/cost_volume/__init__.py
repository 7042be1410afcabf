"""The mode behind `solve`, for a data term that the user gives as a stack of cost images."""

import numpy as np

from ..._iteration.mode import Input, Mode
from .job import cost_layout, cost_volume_job
from .settings import SolveSettings

_VALUES_HELP = (
    "The values that the stack's slices stand for: the first and the last, such as 0,64, "
    "or all of them. By default, their positions along the layer's first axis."
)

MODE = Mode(
    SolveSettings,
    "Solve any data term.",
    (
        Input("cost", "A stack with one image for each value: what it costs at each pixel."),
        Input("values", _VALUES_HELP, is_image=False),
    ),
    cost_volume_job,
    lambda cost, _, settings: cost_layout(cost, settings).without(0),
    lambda: (np.random.default_rng(0).random((3, 16, 16)), (0, 1, 2)),
)
