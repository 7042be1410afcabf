"""How a layer knows its run, whatever it is renamed to."""

import sys
from typing import Any, Self

from .._images.source import is_layer
from .._iteration.mode import Options
from .._iteration.scale_space import ScaleSpace
from .window import guard_layer_removal

KEY = "liftbreg"
ROLE_KEY = "liftbreg_role"


class Link(dict[str, Any]):
    """A run's settings in its layers' metadata. The scale space rides along out of sight."""

    def __init__(self, space: ScaleSpace, options: Options) -> None:
        super().__init__()
        self.options, self.is_live = options, False
        self.point_to(space)

    def point_to(self, space: ScaleSpace) -> None:
        self.space = space
        self.update(space.settings)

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


def require_viewer(viewer: Any) -> Any:
    if viewer is None and "napari" in sys.modules:
        viewer = sys.modules["napari"].current_viewer()
    if viewer is None:
        raise ValueError("There is no open viewer. Make one with napari.Viewer(), and pass it.")
    if not hasattr(viewer, "layers"):
        raise TypeError(f"viewer must be a napari viewer, not {type(viewer).__name__}.")
    guard_layer_removal(unwrapped(viewer))
    return unwrapped(viewer)
