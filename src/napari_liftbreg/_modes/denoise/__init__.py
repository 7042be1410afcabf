"""Denoising of images, volumes and series."""

import numpy as np

from ..._images.layout import layout_of
from ..._images.source import Source
from ..._iteration.mode import Input, Mode
from ..._iteration.scale_space import ScaleSpace
from .job import denoise_job
from .settings import BlockOptions, DenoiseSettings


def _run_in_blocks(source: Source, settings: DenoiseSettings, options: BlockOptions) -> ScaleSpace:
    """Denoise block by block. The import is late, because it loads Dask and Zarr."""
    from .blocks import denoise_in_blocks

    return denoise_in_blocks(source, settings, options.store, options.scheduler)


MODE = Mode(
    DenoiseSettings,
    "Denoise images, volumes or series.",
    (Input("image", "The image, volume or series to denoise."),),
    denoise_job,
    layout_of,
    lambda: (np.random.default_rng(0).random((32, 32)),),
    options=BlockOptions,
    run_in_blocks=_run_in_blocks,
)
