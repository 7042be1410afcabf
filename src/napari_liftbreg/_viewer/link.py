"""The link in a layer's metadata that ties it to its run, whatever the layer is renamed to."""

import weakref
from typing import Any, Self

from .._images.source import is_layer
from .._iteration.mode import Options
from .._iteration.scale_space import ScaleSpace

KEY = "liftbreg"
ROLE_KEY = "liftbreg_role"


class Link(dict[str, Any]):
    """The object that all layers of one run share in their metadata.

    As a dict it holds the run's settings, and that is all that printing or serialising the metadata
    shows. The scale space and the other state are attributes.
    """

    def __init__(self, space: ScaleSpace, options: Options) -> None:
        super().__init__()
        self.options, self.is_live = options, False
        self.tag = ""  # tells the layers' names from those of an earlier run
        self.extra_axes: tuple[Any, ...] = ()  # other layers' axes, between steps and image
        self._own_layers: dict[str, tuple[weakref.ref[Any], str]] = {}
        self.point_to(space)

    def point_to(self, space: ScaleSpace) -> None:
        """Make `space` the run's current scale space, and copy its settings."""
        self.space = space
        self.update(space.settings)

    @property
    def step_axis(self) -> int:
        """The viewer's axis of the steps, as a negative index."""
        return -self.space._ndim - len(self.extra_axes) - 1

    def register_layer(self, layer: Any) -> None:
        """Record `layer`, with its present name, as the one that the run made for its role."""
        self._own_layers[layer.metadata[ROLE_KEY]] = weakref.ref(layer), layer.name

    def own_layer(self, viewer: Any, role: str, even_if_renamed: bool = False) -> Any:
        """Return the run's layer of this role if the run may still change it, or else None.

        A duplicate belongs to the user. So does a layer with a new name, unless `even_if_renamed`.
        """
        reference, name = self._own_layers.get(role, (lambda: None, ""))
        layer: Any = reference()
        is_there = layer is not None and layer in viewer.layers
        return layer if is_there and (even_if_renamed or layer.name == name) else None

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # a duplicated layer belongs to the same run


def unwrapped(value: Any) -> Any:
    """Return the object behind one of napari's proxies, or else `value` itself.

    Widgets are handed proxies, which would wrap this package's own objects too.
    """
    return getattr(value, "__wrapped__", value)


def link_of(layer: Any) -> Link | None:
    """Return the link to the layer's run, or None if the layer is not from a run."""
    link = unwrapped(layer).metadata.get(KEY)
    return link if isinstance(link, Link) else None


def role_of(layer: Any) -> str | None:
    """Return what the layer shows of its run, such as "result", or None if it has no run."""
    return layer.metadata.get(ROLE_KEY) if link_of(layer) is not None else None


def layers_of(viewer: Any, link: Link) -> list[Any]:
    """Return the viewer's layers that belong to this run, duplicates included."""
    return [layer for layer in viewer.layers if link_of(layer) is link]


def space_of(layer: Any) -> ScaleSpace:
    """Return the scale space of the layer's run, or raise if it has none."""
    if not is_layer(layer):
        raise TypeError(f"from_layer takes a napari layer, not {type(layer).__name__}.")
    link = link_of(layer)
    if link is None:
        raise ValueError(f"The layer {layer.name!r} is not from a run. Choose one of a run's own.")
    return link.space
