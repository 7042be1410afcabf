"""Opening PFM images and saved scale spaces in napari."""

from collections.abc import Callable
from pathlib import Path

from .._modes import load_space
from .styles import LayerData, space_data, value_limits

Paths = str | list[str]
Reader = Callable[[Paths], list[LayerData]]


def _listed(paths: Paths) -> list[Path]:
    return [Path(path) for path in (paths if isinstance(paths, list) else [paths])]


def _read_pfms(paths: Paths) -> list[LayerData]:
    from .._files.pfm import read_pfm

    layers = []
    for path in _listed(paths):
        image = read_pfm(path)
        style = {"name": path.stem, "rgb": image.ndim == 3, "contrast_limits": value_limits(image)}
        layers.append((image, style | ({} if image.ndim == 3 else {"colormap": "turbo"}), "image"))
    return layers


def _read_stores(paths: Paths) -> list[LayerData]:
    return [layer for path in _listed(paths) for layer in space_data(load_space(path))]


def pfm_reader(path: Paths) -> Reader | None:
    return _read_pfms if all(one.suffix.lower() == ".pfm" for one in _listed(path)) else None


def store_reader(path: Paths) -> Reader | None:
    """Other Zarr stores are left to other readers."""
    from .._files.store import is_store

    return _read_stores if all(map(is_store, _listed(path))) else None
