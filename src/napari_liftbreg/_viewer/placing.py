"""Putting a run's layers into the viewer, without changing what the user has kept."""

from typing import Any

from napari.layers import Image, Layer

from .._iteration.mode import Options
from .._iteration.scale_space import ScaleSpace
from . import legend, slider, views
from .contrast import link_contrast
from .link import PICTURES, ROLE_KEY, Link, Origin, link_of, role_of
from .naming import name_suffix
from .styles import LayerData
from .thumbnails import fix_float_thumbnail

# A run's images in the layer list, from its input upwards. The grid fills its rows in this order.
_ORDER = "input", *PICTURES, "result", "iterates", "differences"
_ANY_THICKNESS = 1e4  # of an axis that no layer has yet


def spare_axis(space: ScaleSpace) -> tuple[float, float, str, str]:
    """Return a `thick_axis` for a place where the viewer has no axis yet, in the unit of x."""
    size, _, unit = (space._geometry.placement or [(1.0, 0.0, "pixel")])[-1]
    return _ANY_THICKNESS * abs(size), 0.0, unit, "z"


def new_link(
    viewer: Any, space: ScaleSpace, options: Options, origin: Origin, given: dict[str, Any]
) -> Link:
    """Create the link of a new run, with its name suffix and axes fitted to any viewer."""
    link = Link(space, options, origin)
    count = space._axes_before_plane
    link.inner_axes = (spare_axis(space),) * count
    if viewer is not None:
        if slider.most_axes(viewer) >= link.ndim:
            link.inner_axes = tuple(slider.thick_axis(viewer, a) for a in range(-2 - count, -2))
        link.extra_axes = slider.axes_of_other_layers(viewer, link.ndim)
        link.tag = name_suffix(viewer, space, given)
    return link


def rank_of(role: str | None) -> int:
    """Return the place of a role among a run's layers, from the bottom."""
    view = views.view_of_role(str(role))
    return _ORDER.index(view) if view in _ORDER else len(_ORDER)


def place_above_input(viewer: Any, link: Link) -> int:
    """Return the index just above the run's inputs and other runs' images of them, or the top."""
    before, inputs = link.before_layer(viewer), link.input_layers(viewer)

    def is_below(layer: Any) -> bool:
        other = link_of(layer)
        is_rival = other is not None and other is not link and other.before_layer(viewer) is before
        return layer in inputs or (is_rival and isinstance(layer, Image))

    places = (k for k, layer in enumerate(viewer.layers) if is_below(layer))
    return len(viewer.layers) if before is None else max(places) + 1


def _place_for(viewer: Any, link: Link, layer: Any) -> int:
    """Return the index in the layer list at which a new layer of the run belongs.

    Images go above their input, so that in a composite a result has the place of its channel.
    Labels and surfaces go to the top.
    """
    if not isinstance(layer, Image):
        return len(viewer.layers)
    own = link.own_layers(viewer).items()
    ranks = {viewer.layers.index(one): rank_of(r) for r, one in own if isinstance(one, Image)}
    lower = [place for place, rank in ranks.items() if rank <= rank_of(role_of(layer))]
    return max(lower) + 1 if lower else min(ranks, default=place_above_input(viewer, link))


def register_layer(viewer: Any, layer: Any) -> Any:
    """Register a new layer with its run's link, complete its look, and return it."""
    link = link_of(layer)
    assert link is not None
    link.register_layer(layer)
    if isinstance(layer, Image):
        link_contrast(viewer, link, layer)
        legend.add_colour_bar(layer)
        if layer.rgb and layer.dtype.kind == "f":
            fix_float_thumbnail(layer)
    return layer


def add_layer(viewer: Any, layer_data: LayerData) -> Any:
    """Add one of a run's layers in its place. Whole images stay in view, and so does a detail."""
    data, keywords, kind = layer_data
    if kind != "surface" and data.ndim - keywords.get("rgb", False) < 2:
        raise ValueError("napari shows nothing with one axis. Give the signal as image[None].")
    layer = Layer.create(data, dict(keywords), kind)
    link = link_of(layer)
    assert link is not None
    with views.changing(viewer):
        # Inserted below the top, a layer makes Qt warn about napari's list of layers.
        place, top = _place_for(viewer, link, layer), len(viewer.layers)
        viewer.layers.append(layer)
        if place < top:
            viewer.layers.move(top, place)
        return register_layer(viewer, layer)


def put_layer(viewer: Any, link: Link, layer_data: LayerData) -> Any:
    """Give the run's own layer of that role the new data, or add a layer if there is none."""
    data, keywords, _ = layer_data
    layer = link.own_layer(viewer, keywords["metadata"][ROLE_KEY])
    if layer is None:
        return add_layer(viewer, layer_data)
    layer.data = data
    layer.metadata.update(keywords["metadata"])
    return layer


def show_layer(viewer: Any, link: Link, layer_data: LayerData) -> Any:
    """Do `put_layer`, and make sure that nothing covers the layer."""
    layer = put_layer(viewer, link, layer_data)
    if viewer.canvas.grid.enabled:
        layer.visible = True
    else:
        views.present(viewer, link, views.view_of_role(str(role_of(layer))))
    return layer
