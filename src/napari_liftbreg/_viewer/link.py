"""How a layer knows its run, whatever it is renamed to."""

import weakref
from typing import Any, Self

from .._images.source import is_layer
from .._iteration.mode import Options
from .._iteration.scale_space import ScaleSpace

KEY = "liftbreg"
ROLE_KEY = "liftbreg_role"


class Link(dict[str, Any]):
    """A run's settings in its layers' metadata. The scale space rides along out of sight."""

    def __init__(self, space: ScaleSpace, options: Options) -> None:
        super().__init__()
        self.options, self.is_live = options, False
        self.tag = ""  # tells the layers' names from those of an earlier run
        self.between: tuple[Any, ...] = ()  # the axes between the steps' and the image's
        self._made: dict[str, tuple[weakref.ref[Any], str]] = {}
        self.point_to(space)

    def point_to(self, space: ScaleSpace) -> None:
        self.space = space
        self.update(space.settings)

    @property
    def step_axis(self) -> int:
        """Counted from the right."""
        return -self.space._ndim - len(self.between) - 1

    def adopt(self, layer: Any) -> None:
        self._made[layer.metadata[ROLE_KEY]] = weakref.ref(layer), layer.name

    def own_layer(self, viewer: Any, role: str, even_if_renamed: bool = False) -> Any:
        """The one that may be changed. A duplicate, or a layer with a new name, is the user's."""
        reference, name = self._made.get(role, (lambda: None, ""))
        layer: Any = reference()
        is_there = layer is not None and layer in viewer.layers
        return layer if is_there and (even_if_renamed or layer.name == name) else None

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # a duplicated layer belongs to the same run


def unwrapped(value: Any) -> Any:
    """Widgets are handed proxies, which would wrap our own objects too."""
    return getattr(value, "__wrapped__", value)


def link_of(layer: Any) -> Link | None:
    link = unwrapped(layer).metadata.get(KEY)
    return link if isinstance(link, Link) else None


def role_of(layer: Any) -> str | None:
    return layer.metadata.get(ROLE_KEY) if link_of(layer) is not None else None


def layers_of(viewer: Any, link: Link) -> list[Any]:
    return [layer for layer in viewer.layers if link_of(layer) is link]


def space_of(layer: Any) -> ScaleSpace:
    if not is_layer(layer):
        raise TypeError(f"from_layer takes a napari layer, not {type(layer).__name__}.")
    link = link_of(layer)
    if link is None:
        raise ValueError(f"The layer {layer.name!r} is not from a run. Choose one of a run's own.")
    return link.space
