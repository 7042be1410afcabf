"""Stereo matching: the disparity of a pair of views."""

import numpy as np

from ..._iteration.mode import Input, Mode
from .job import stereo_job
from .options import StereoOptions
from .settings import StereoSettings
from .space import StereoSpace
from .views import pair_layout

MODE = Mode(
    StereoSettings,
    "Find the disparity of pairs.",
    (
        Input("left", "The left view. The result lies on its pixels."),
        Input("right", "The right view of the pair."),
    ),
    stereo_job,
    lambda left, right, _: pair_layout(left, right),
    lambda: (np.random.default_rng(0).random((32, 32)),) * 2,
    main=("truth",),
    options=StereoOptions,
    space=StereoSpace,
)
