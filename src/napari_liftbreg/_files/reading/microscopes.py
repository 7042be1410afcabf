"""Reading the microscope makers' own formats, through the optional package bioio."""

import importlib.util
from pathlib import Path

from ..._images.geometry import Measure, geometry_of
from ..._images.source import Source
from .common import is_large, select_image

BIOIO_READERS = {".czi": "bioio-czi", ".nd2": "bioio-nd2", ".lif": "bioio-lif"}


def read_with_bioio(path: Path, pick: str | None) -> Source:
    """Read one scene of a CZI, ND2 or LIF file, or say which reader has to be installed."""
    reader = BIOIO_READERS[path.suffix.lower()]
    advice = f"{path} needs a reader that is not installed. Run: pip install bioio {reader}"
    try:
        from bioio import BioImage
    except ImportError:
        raise ValueError(advice) from None
    try:
        image = BioImage(path)
    except Exception:
        if importlib.util.find_spec(reader.replace("-", "_")) is None:
            raise ValueError(advice) from None
        raise
    image.set_scene(select_image(path, list(image.scenes), pick))
    labels, data = list(image.dims.order.lower()), image.dask_data
    sizes = zip("zyx", image.physical_pixel_sizes, strict=True)
    measures = {axis: Measure(size, "um") for axis, size in sizes if size}
    if interval := getattr(image, "time_interval", None):
        seconds = interval.total_seconds() if hasattr(interval, "total_seconds") else interval
        measures["t"] = Measure(seconds, "s")
    is_rgb = labels[-1] == "s" and data.shape[-1] == 3
    geometry = geometry_of(labels[: len(labels) - is_rgb], measures, is_rgb)
    geometry = geometry.looking(channel_names=tuple(map(str, image.channel_names or ())))
    return Source(data if is_large(data.nbytes) else data.compute(), geometry)
