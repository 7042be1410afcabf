"""The base class of the widgets whose input is a stack of slices."""

import dataclasses
import re
from typing import Any

from ..._files.layer_files import layer_source
from ..._images.geometry import Geometry
from ..._images.source import Source
from ..._images.units import is_length, spelled_unit, symbol
from ..._iteration.request import Request
from ..._settings.kinds import positive_number
from ..._stacks.settings import StackSettings
from ..._stacks.stack import slice_measure, stack_of
from ..link import holds_measurements, is_input
from .base import RunWidget
from .calls import Call
from .extent import LayerPart
from .fields import text_field
from .form import RequestMaker
from .slices import LayerGroup, Slices, groups_of_slices, part_of_slices

Length = tuple[float, str]

_ABOUT_DISTANCE = (
    "The distance from one slice to the next, such as 2.5 µm or 0.1 mm. It gives the heights their "
    "unit. A bare number is in µm. Left empty, it is what the file or the layer states."
)
_ABOUT_PIXEL = (
    "The width of a pixel, such as 0.3 µm. The relief needs it for its true proportions. Left "
    "empty, it is what the file or the layer states."
)


def _parse_length(label: str, text: str) -> Length | None:
    """Read a length such as "2.5 µm". A bare number is in µm, and an empty text gives None."""
    if not text.strip():
        return None
    found = re.fullmatch(r"\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(\D*?)\s*", text)
    if found is None or not is_length(found[2] or "um"):
        raise ValueError(f"{label} must be a length like 2.5 µm or 0.1 mm, not {text!r}.")
    return positive_number(label, float(found[1])), symbol(found[2] or "um")


def _with_sizes(
    source: Source, settings: StackSettings, distance: Length | None, pixel: Length | None
) -> Source:
    """Return the stack with the slice distance and the pixel size that the user has entered."""
    if distance is None and pixel is None:
        return source
    if distance is not None and settings.z is not None:
        raise ValueError("Give either the slice distance or the z positions, and not both.")
    stack, geometry = stack_of(source, settings), source.geometry
    if not geometry.scale:
        geometry = dataclasses.replace(
            Geometry(), rgb=stack.is_colour, name=geometry.name, appearance=geometry.appearance
        )
        for _ in range(len(source.shape) - geometry.rgb):
            geometry = geometry.with_first_axis("")
    if distance is not None:
        labels = [
            "" if role == "z" else one
            for one, role in zip(geometry.axis_labels, geometry.roles, strict=True)
        ]
        labels[stack.z_axis] = "z"
        geometry = dataclasses.replace(geometry, axis_labels=tuple(labels))
        geometry = geometry.with_size(stack.z_axis, *distance)
    for axis in stack.layout.spatial_axes if pixel is not None else ():
        geometry = (
            geometry if axis == stack.z_axis or not pixel else geometry.with_size(axis, *pixel)
        )
    entered = zip(("slice distance", "pixel size"), (distance, pixel), strict=True)
    notes = [type(line)(line.replace("the axes and sizes", "the axes")) for line in source.notes]
    notes += [
        f"The {name} is {one[0]:g} {spelled_unit(one[1])}, as entered."
        for name, one in entered
        if one
    ]
    return dataclasses.replace(source, geometry=geometry, notes=tuple(notes))


class StackWidget(RunWidget):
    """A widget whose stack is one layer, or several layers that are its slices."""

    asks_about_axes = True

    def __init__(self, napari_viewer: Any) -> None:
        self._distance = text_field("slice_distance", _ABOUT_DISTANCE, "unknown", keyword="z")
        self._pixel = text_field("pixel_size", _ABOUT_PIXEL, "unknown", keyword="the layer's scale")
        self._groups: list[LayerGroup] = []
        self._picked: list[Any] = []  # the slices that the user has selected
        self._sized: list[int] = []  # the layers that the two sizes were entered for
        super().__init__(napari_viewer)

    def _own_fields(self) -> list[Any]:
        return [self._distance, self._pixel]

    def _axis_settings(self, keywords: dict[str, Any]) -> StackSettings:
        """Return the mode's settings with only what the keywords say of the stack's axes."""
        given = {n: one for n, one in keywords.items() if n.endswith("_axis") or n == "z"}
        settings = self.mode.settings(**given)
        assert isinstance(settings, StackSettings)
        return settings

    def _layer_groups(self, own: list[Any]) -> list[LayerGroup]:
        """Return the groups of the user's layers that could be a stack, the selected one last."""
        selected = groups_of_slices([one for one in own if one in self._viewer.layers.selection])
        self._picked = selected[0] if selected else [one for one in self._picked if one in own]
        groups = groups_of_slices(own)
        groups += [one for one in groups_of_slices(self._picked) if one not in groups]
        return list(map(Slices, groups))

    def _images(self) -> list[Any]:
        """Return the stacks to offer: the user's layers, groups of them, and denoised layers."""
        images, known = super()._images(), self._groups
        groups = self._layer_groups([layer for layer in images[::-1] if is_input(layer)])
        self._groups = [next((k for k in known if k.layers == one.layers), one) for one in groups]
        stacks = [layer for layer in images if layer.ndim > 2 and holds_measurements(layer)]
        return [*filter(is_input, stacks), *self._groups, *(s for s in stacks if not is_input(s))]

    def _follow_selection(self) -> None:
        """Choose the selected group, the group of a selected layer, or the selected stack."""
        self.reset_choices()
        selected, field = set(self._viewer.layers.selection), self._inputs[0]
        holding = [one for one in self._groups if selected and selected <= set(one.layers)]
        inputs = set(self._inputs_of_selected_output())
        if used := [one for one in self._groups if set(one.layers) == inputs]:
            field.value = used[0]
        elif holding:
            field.value = holding[-1 if len(selected) > 1 else 0]
        else:
            super()._follow_selection()

    def _chosen_source(self) -> Source | None:
        return None if isinstance(self._inputs[0].value, Slices) else super()._chosen_source()

    def _show_relevant(self) -> None:
        """Show the sizes that the stack states. Those entered for another stack are cleared."""
        super()._show_relevant()
        layers = self._chosen_layers()
        if self._sized and not set(self._sized) & set(map(id, layers)):
            self._distance.value = self._pixel.value = ""
        self._sized = list(map(id, layers))
        distance = pixel = None
        if layers:
            geometry = layer_source(layers[0]).geometry
            pixel, depth = geometry.measure(layers[0].ndim - 1), geometry.axis_for("z") or 0
            is_stack = layers[0].ndim > 2
            distance = slice_measure(geometry, depth) if is_stack else geometry.unassigned_step("z")
        for field, measure in ((self._distance, distance), (self._pixel, pixel)):
            is_known = measure is not None and is_length(measure.unit)
            known = measure and f"{abs(measure.size):g} {spelled_unit(symbol(measure.unit))}"
            field.native.setPlaceholderText(known if is_known else "unknown")

    def _request_maker(self, keywords: dict[str, Any]) -> RequestMaker:
        answers = self._questions.answers()
        sizes = [_parse_length(field.label, field.value) for field in self._own_fields()]

        def make_request(sources: list[Source]) -> Request:
            own = answers.keywords(sources[0], keywords)
            stack = _with_sizes(sources[0], self._axis_settings(own), *sizes)
            return Request.from_call(self.mode, [stack], own)

        return make_request

    def _make_call(self, layer: Any = None) -> Call:
        """Build the call. A region crops the stack's pixels, but keeps all of its slices."""
        field, keywords = self._inputs[0], self._keywords()
        if isinstance(field.value, Slices):
            part = part_of_slices(self._viewer, field.value, self._region.value)
        else:
            depth = None
            if (whole := self._chosen_source()) is not None:
                axes = self._axis_settings(self._questions.answers().keywords(whole, keywords))
                depth = stack_of(whole, axes).z_axis
            part = self._part(field, whole_axis=depth)
        return self._call_on(part, keywords)

    def _call_on(self, part: LayerPart, keywords: dict[str, Any]) -> Call:
        """Build the call on a stack, with the sizes that the user has entered."""
        request = self._request_maker(keywords)([part.source])
        if any(one.value.strip() for one in self._own_fields()):
            part = part._replace(source=request.inputs[0], is_whole=False)
        return Call(request, [part])
