"""The link in a layer's metadata that ties it to its run, whatever the layer is renamed to."""

import dataclasses
import weakref
from pathlib import Path
from typing import Any, NamedTuple, Self

from .._images.source import as_dask, is_layer
from .._iteration.mode import Options
from .._iteration.scale_space import ScaleSpace

KEY = "liftbreg"
ROLE_KEY = "liftbreg_role"
QUANTITY_KEY = "liftbreg_quantity"  # the name and the unit of the values of a map
# The roles of the pictures that heights lift out of a stack. Channels have a number after them.
PICTURES = "fused", "projected"


class Origin(NamedTuple):
    """Where a run comes from."""

    inputs: tuple[weakref.ref[Any], ...] = ()  # its input layers, first the one that it lies on
    group: object = None  # channels that were run together have the same object here
    channel: int = 0  # the place in that group
    channels: int = 1  # the size of that group
    recipe: Any = None  # the `Recipe` of its call, if a widget made it
    store: Path | None = None  # the store that it was opened from


class Link(dict[str, Any]):
    """The object that all layers of one run share in their metadata.

    As a dict it holds the run's settings, and that is all that printing or serialising the metadata
    shows. The scale space and the other state are attributes.
    """

    def __init__(self, space: ScaleSpace, options: Options, origin: Origin) -> None:
        super().__init__()
        self.options, self.origin = options, origin
        self.is_live = False
        self.result_steps: int | None = None  # how many steps there were at the latest result
        self.outcome: ScaleSpace | None = None  # the scale space that the latest result is from
        self.figures: dict[str, str] = {}  # sentences about the result, by the role of their image
        self.adjusted: dict[str, Any] = {}  # the settings that were changed after the run
        self.tag = ""  # tells the layers' names from those of an earlier run
        self.extra_axes: tuple[Any, ...] = ()  # other layers' axes, between steps and image
        self.inner_axes: tuple[Any, ...] = ()  # the input's axes, between frames and plane
        self.view: str | None = None  # what `views` shows of the run, or None if nothing
        self.hidden: weakref.WeakSet[Any] = weakref.WeakSet()  # others' layers that the view hides
        self.driver: Any = None  # the `RunDriver`, if the run was made in this viewer
        self._own_layers: dict[str, tuple[weakref.ref[Any], str]] = {}
        self.point_to(space)

    def point_to(self, space: ScaleSpace) -> None:
        """Make `space` the run's current scale space, and copy its settings and its sharpness."""
        self.space = space
        self.update(space.settings, sharpness=space._sharpness)

    @property
    def is_denoising(self) -> bool:
        """Whether the result is in the input's units, and can take its place."""
        return self.space._quantity is None

    @property
    def space_with_source(self) -> ScaleSpace:
        """The scale space. If denoising kept only the result, it gets the input that was read."""
        if self.space.source is not None or not self.is_denoising or self.driver is None:
            return self.space
        image = self.driver.worker.request.inputs[0]
        source = as_dask(image.data) if image.is_lazy else image.data
        return dataclasses.replace(self.space, source=source.astype("f4"))

    @property
    def ndim(self) -> int:
        """The number of axes of the result's layer."""
        return self.space._ndim + len(self.inner_axes)

    @property
    def step_axis(self) -> int:
        """The viewer's axis of the steps, as a negative index."""
        return -self.ndim - len(self.extra_axes) - 1

    def own_layers(self, viewer: Any) -> dict[str, Any]:
        """Return the layers that the run made and the viewer still has, renamed or not, by role."""
        found = {role: self.own_layer(viewer, role, True) for role in self._own_layers}
        return {role: layer for role, layer in found.items() if layer is not None}

    def input_layers(self, viewer: Any) -> list[Any]:
        """Return the layers that the run was made from, as far as the viewer still has them."""
        layers = [*(one() for one in self.origin.inputs), self.own_layer(viewer, "input", True)]
        return [layer for layer in layers if layer is not None and layer in viewer.layers]

    def before_layer(self, viewer: Any) -> Any:
        """Return the input layer that the result is compared with, or None."""
        return next(iter(self.input_layers(viewer)), None)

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


class KeptLink(Link):
    """A run as it was at its latest result, for a layer that keeps the pixels of that time."""

    def __init__(self, run: Link, channels: list[KeptLink]) -> None:
        """`channels` is the list that gets the kept links of all of the run's channels."""
        vars(self).update(vars(run))
        self.run, self.channels, self.is_live = run, channels, False
        self.point_to(run.space if run.outcome is None else run.outcome)


def unwrapped(value: Any) -> Any:
    """Return the object behind one of napari's proxies, or else `value` itself.

    Widgets are handed proxies, which would wrap this package's own objects too.
    """
    return getattr(value, "__wrapped__", value)


def link_of(layer: Any) -> Link | None:
    """Return the link to the layer's run, or None if the layer is not from a run."""
    link = recorded_link(layer)
    return link.run if isinstance(link, KeptLink) else link


def recorded_link(layer: Any) -> Link | None:
    """Return the link that describes the layer's pixels: its run's, or a `KeptLink`."""
    link = unwrapped(layer).metadata.get(KEY)
    return link if isinstance(link, Link) else None


def role_of(layer: Any) -> str | None:
    """Return what the layer shows of its run, such as "result", or None if it has no run."""
    return layer.metadata.get(ROLE_KEY) if link_of(layer) is not None else None


def is_input(layer: Any) -> bool:
    """Return whether the layer is the user's own or a saved run's input, and not an output."""
    return role_of(layer) in (None, "input")


def holds_measurements(layer: Any) -> bool:
    """Return whether the layer is an input or a denoised one, and no map or stack of steps."""
    link = link_of(layer)
    is_denoised = link is not None and link.is_denoising
    return is_input(layer) or (is_denoised and role_of(layer) not in ("iterates", "differences"))


def links_in(viewer: Any) -> list[Link]:
    """Return the link of each run that has an output in the viewer, from the bottom layer up."""
    outputs = (link_of(layer) for layer in viewer.layers if not is_input(layer))
    return list({id(link): link for link in outputs if link is not None}.values())


def channels_of(viewer: Any, link: Link) -> list[Link]:
    """Return the links of the channels that were run together with this one, in their order."""
    if link.origin.group is None:
        return [link]
    found = [one for one in links_in(viewer) if one.origin.group is link.origin.group]
    return sorted(found, key=lambda one: one.origin.channel) or [link]


def run_of(viewer: Any, layer: Any) -> Link | None:
    """Return the run that made the layer, or else the one made from it that is being shown."""
    if not is_input(layer):
        return link_of(layer)
    made = [one for one in links_in(viewer) if layer in one.input_layers(viewer)]
    return max(reversed(made), key=lambda link: bool(link.view), default=None)


def layers_of(viewer: Any, link: Link) -> list[Any]:
    """Return the viewer's layers that belong to this run, duplicates included."""
    return [layer for layer in viewer.layers if link_of(layer) is link]


def space_of(layer: Any) -> ScaleSpace:
    """Return the scale space of the layer's run, or raise if it has none."""
    if not is_layer(layer):
        raise TypeError(f"from_layer takes a napari layer, not {type(layer).__name__}.")
    link = recorded_link(layer)
    if link is None:
        raise ValueError(f"The layer {layer.name!r} is not from a run. Choose one of a run's own.")
    return link.space
