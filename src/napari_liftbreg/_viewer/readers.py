"""Opening PFM images and saved scale spaces in napari."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._modes import load_space, mode_named
from . import slider, styles
from .host import current_viewer, require_viewer
from .link import ROLE_KEY, Link, link_of, role_of
from .placing import new_link, register_layer, reveal_result
from .styles import LayerData

Paths = str | list[str]
Reader = Callable[[Paths], list[LayerData]]


def _as_paths(paths: Paths) -> list[Path]:
    return [Path(path) for path in (paths if isinstance(paths, list) else [paths])]


def _read_pfms(paths: Paths) -> list[LayerData]:
    """Return the data of an image layer for each PFM file."""
    from .._files.pfm import read_pfm

    layers = []
    for path in _as_paths(paths):
        image = read_pfm(path)
        style = {
            "name": path.stem,
            "rgb": image.ndim == 3,
            "contrast_limits": styles.value_limits(image),
        }
        layers.append((image, style | ({} if image.ndim == 3 else {"colormap": "turbo"}), "image"))
    return layers


def _arrange_when_added(viewer: Any, link: Link, last_role: str) -> None:
    """Register and arrange a saved run's layers once napari has added the one of `last_role`.

    A reader only hands over data, so this has to wait for the layers to be inserted.
    """

    def on_insert(event: Any) -> None:
        is_ours = link_of(event.value) is link
        if is_ours:
            register_layer(event.value)
        if not is_ours or role_of(event.value) == last_role:
            viewer.layers.events.inserted.disconnect(on_insert)
        if is_ours and role_of(event.value) == last_role:
            slider.move_to(viewer, link, link.space.chosen)
            reveal_result(viewer, link, in_grid=True)

    viewer.layers.events.inserted.connect(on_insert, position="last")


def _read_stores(paths: Paths) -> list[LayerData]:
    """Return the layer data of each saved run, with its input unless that is open already."""
    viewer, layers = current_viewer() and require_viewer(None), []
    for space in map(load_space, _as_paths(paths)):
        link = new_link(viewer, space, mode_named(space.settings["mode"]).options(), {})
        is_open = viewer is not None and space._geometry.name in viewer.layers
        layers += [*([] if is_open else styles.input_data(link)), *styles.space_data(link)]
        if viewer is not None:
            _arrange_when_added(viewer, link, layers[-1][1]["metadata"][ROLE_KEY])
    return layers


def pfm_reader(path: Paths) -> Reader | None:
    """Return napari's reader function for PFM files, or None if any path has another ending."""
    return _read_pfms if all(one.suffix.lower() == ".pfm" for one in _as_paths(path)) else None


def store_reader(path: Paths) -> Any:
    """Return the reader function for saved scale spaces.

    napari offers this reader for every folder, so any other path is passed on to napari's own.
    """
    from napari_builtins.io import napari_get_reader

    from .._files.store import is_store

    return _read_stores if all(map(is_store, _as_paths(path))) else napari_get_reader(path)
