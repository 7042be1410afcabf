"""Putting a run's layers into the viewer, without changing what the user has kept."""

from typing import Any

import numpy as np

from .._iteration.mode import Options
from .._iteration.scale_space import ScaleSpace
from .._modes import mode_named
from . import grid, slider, styles
from .host import require_viewer
from .link import ROLE_KEY, Link, layers_of, link_of, role_of
from .styles import LayerData

_MAX_SETTINGS_IN_NAME = 2  # settings in a layer's name
_THUMBNAIL_SIDE = 32


def _name_suffix(viewer: Any, space: ScaleSpace, given: dict[str, Any]) -> str:
    """Return a suffix for layer names that tells this run from earlier ones on the same image.

    It names up to two settings: preferably those that the user has set (`given`), and first those
    that differ from the latest such run. A run number is added if that is not unique. The first run
    gets no suffix.
    """
    links = [link for layer in viewer.layers if (link := link_of(layer)) is not None]
    earlier = [link for link in links if styles.title_of(link.space) == styles.title_of(space)]
    if not earlier:
        return ""
    settings = space.settings | given
    changed = [name for name, value in space.settings.items() if earlier[-1].get(name) != value]
    changed = [name for name in changed if name != "report"]
    named = list(given) or [name for name in changed if isinstance(settings[name], str | bool)]
    named = sorted(named or changed, key=lambda name: name not in changed)[:_MAX_SETTINGS_IN_NAME]
    values = (f"{one:.3g}" if isinstance(one, float) else one for one in map(settings.get, named))
    tag = ", ".join(f"{name}={value}" for name, value in zip(named, values, strict=True))
    tags = {link.tag for link in earlier}
    return tag if tag and tag not in tags else f"{tag}, run {len(tags) + 1}".lstrip(", ")


def new_link(viewer: Any, space: ScaleSpace, options: Options, given: dict[str, Any]) -> Link:
    """Create the link of a new run, with its name suffix and axes fitted to any viewer."""
    link = Link(space, options)
    if viewer is not None:
        link.extra_axes = slider.axes_of_other_layers(viewer, space._ndim)
        link.tag = _name_suffix(viewer, space, given)
    return link


def _thumbnail(image: Any, limits: list[float]) -> np.ndarray:
    """Return a small RGBA image of the middle plane of a colour image, scaled to `limits`."""
    image = image[tuple(size // 2 for size in image.shape[:-3])]
    stride, (low, high) = max(image.shape[:2]) // _THUMBNAIL_SIDE + 1, limits
    small = np.nan_to_num((np.asarray(image[::stride, ::stride, :3]) - low) / (high - low))
    return (255 * np.dstack([small.clip(0, 1), np.ones(small.shape[:2])])).astype(np.uint8)


def _fix_float_thumbnail(layer: Any) -> None:
    """Replace the thumbnail of a floating-point RGB layer, now and whenever napari redraws it.

    napari takes floating-point colours to end at 1, and so would draw the thumbnail white.
    """
    known: dict[int, np.ndarray] = {}

    def replace_thumbnail(_: Any) -> None:
        if id(layer.data) not in known or isinstance(layer.data, np.ndarray):  # lazy data is slow
            known.clear()
            known[id(layer.data)] = _thumbnail(layer.data, layer.contrast_limits)
        with layer.events.thumbnail.blocker(replace_thumbnail):
            layer.thumbnail = known[id(layer.data)]

    layer.events.thumbnail.connect(replace_thumbnail)
    replace_thumbnail(None)


def register_layer(layer: Any) -> Any:
    """Register a new layer with its run's link, correct its thumbnail if needed, and return it."""
    link = link_of(layer)
    assert link is not None
    link.register_layer(layer)
    if getattr(layer, "rgb", False) and layer.dtype.kind == "f":
        _fix_float_thumbnail(layer)
    return layer


def add_layer(viewer: Any, layer_data: LayerData) -> Any:
    """Add one of a run's layers, leaving the camera where it is if there are other layers.

    napari refits the view when a layer brings a new axis, and this undoes that.
    """
    data, keywords, kind = layer_data
    if kind != "surface" and data.ndim - keywords.get("rgb", False) < 2:
        raise ValueError("napari shows nothing with one axis. Give the signal as image[None].")
    camera, is_first = viewer.scene.camera, not len(viewer.layers)
    zoom, centre = camera.zoom, camera.center
    layer = register_layer(getattr(viewer, f"add_{kind}")(data, **keywords))
    if not is_first:
        camera.zoom, camera.center = zoom, centre
    return layer


def put_layer(viewer: Any, link: Link, layer_data: LayerData) -> Any:
    """Give the run's own layer of that role the new data, or add a layer if there is none."""
    data, keywords, _ = layer_data
    layer = link.own_layer(viewer, keywords["metadata"][ROLE_KEY])
    if layer is None:
        return add_layer(viewer, layer_data)
    layer.data = data
    layer.metadata.update(keywords["metadata"])
    return layer


def reveal_result(viewer: Any, link: Link, in_grid: bool) -> None:
    """Select the result of a run that has ended, and make sure that it can be seen.

    The layers are arranged in a grid if that is wanted and possible. Otherwise the run's images
    that would cover the result, or be blended with it, are hidden.
    """
    result, layers = link.own_layer(viewer, "result"), viewer.layers
    if in_grid and grid.is_available(viewer):
        grid.hide_earlier_steps(viewer, link)
        grid.arrange(viewer)
    elif result is not None:
        for layer in layers_of(viewer, link):
            covers = role_of(layer) == "differences" or layers.index(layer) > layers.index(result)
            if layer is not result and (covers or result.blending == "additive"):
                layer.visible = layer.visible and not hasattr(layer, "rgb")
    if result is not None:
        layers.selection.active = result


def show(space: ScaleSpace, viewer: Any, options: dict[str, Any]) -> list[Any]:
    """Add all layers of a finished scale space, the result first, and return them."""
    if not isinstance(space, ScaleSpace):
        raise TypeError(f"show takes a ScaleSpace and then a viewer, not {type(space).__name__}.")
    viewer = require_viewer(viewer)
    link = new_link(viewer, space, mode_named(space.settings["mode"]).options(**options), {})
    outcome = styles.outcome_data(link, link.options.extras(space))
    first, *extras = sorted(outcome, key=lambda one: one[1]["metadata"][ROLE_KEY] != "result")
    layers = [add_layer(viewer, one) for one in (first, *styles.stacks_data(link), *extras)]
    slider.move_to(viewer, link, space.chosen)
    return layers
