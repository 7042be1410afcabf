"""Opening PFM images and saved scale spaces in napari."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.layers import Image

from .._modes import load_space, mode_named
from . import grid, slider, styles, views
from .host import current_viewer, require_viewer
from .link import Link, Origin, link_of, role_of
from .origins import inputs_of_space
from .outcome import extras_of, reveal_result
from .placing import new_link, place_above_input, rank_of, register_layer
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


def _arrange(viewer: Any, links: list[Link], added: list[Any]) -> None:
    """Register the layers of saved runs, move them to their inputs, and show their results."""
    with views.changing(viewer):
        for link in links:
            own = [layer for layer in added if link_of(layer) is link]
            for layer in own:
                register_layer(viewer, layer)
            for layer in sorted(own, key=lambda one: rank_of(role_of(one)), reverse=True):
                if layer is not link.before_layer(viewer) and isinstance(layer, Image):
                    viewer.layers.move(viewer.layers.index(layer), place_above_input(viewer, link))
    for link in links:
        slider.move_to(viewer, link, link.space.chosen)
        is_composite = "projected 0" in link.own_layers(viewer)
        reveal_result(viewer, link, grid.is_available(viewer) and not is_composite)


def _arrange_when_added(viewer: Any, links: list[Link], count: int) -> None:
    """Arrange saved runs once napari has added their `count` layers.

    A reader only hands over data, so this has to wait for the layers to be inserted.
    """
    added: list[Any] = []

    def on_insert(event: Any) -> None:
        is_ours = any(link_of(event.value) is link for link in links)
        added.extend([event.value] * is_ours)
        if not is_ours or len(added) == count:
            viewer.layers.events.inserted.disconnect(on_insert)
        if len(added) == count:
            _arrange(viewer, links, added)

    viewer.layers.events.inserted.connect(on_insert, position="last")


def _open_links(viewer: Any, path: Path) -> list[Link]:
    """Return the link of a saved run, or one for each of its channels."""
    from .._files.store import channel_stores

    stores, group, links = channel_stores(path) or [path], object(), []
    for number, store in enumerate(stores):
        space = load_space(store)
        inputs = inputs_of_space(viewer, space, may_be_part=False)
        origin = Origin(inputs, group, number, len(stores), store=store.absolute())
        options = mode_named(space.settings["mode"]).options().completed_from(space)
        links.append(new_link(viewer, space, options, origin, {}))
        links[-1].result_steps, links[-1].outcome = len(space), space
    return links


def _read_stores(paths: Paths) -> list[LayerData]:
    """Return the layer data of each saved run, with its input unless that is open already."""
    viewer, layers = current_viewer() and require_viewer(None), []
    links = [link for path in _as_paths(paths) for link in _open_links(viewer, path)]
    for link in links:
        result, *extras = styles.outcome_data(link, extras_of(link))
        inputs = [] if link.origin.inputs else styles.input_data(link)
        layers += [*inputs, *styles.stacks_data(link), *extras, result]  # napari selects the last
    if viewer is not None:
        _arrange_when_added(viewer, links, len(layers))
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
