"""The form of a mode's inputs and settings, generated from the mode's description."""

from collections.abc import Callable
from typing import Any, ClassVar

from magicgui.widgets import CheckBox, Container, SpinBox
from napari.layers import Image, Shapes

from ..._files.layer_files import layer_source
from ..._images.source import Source
from ..._iteration.mode import Mode
from ..._iteration.request import Request
from ..._settings.declared import replace_keywords
from ..host import require_viewer
from ..link import channels_of, is_input, link_of
from .axes import AxisQuestions
from .calls import Call
from .extent import CURRENT_SLICE, LayerPart, part_of
from .fields import choice_field, entered_value, layer_field, setting_field, text_field, tooltip
from .slices import LayerGroup
from .wording import DISPLAY, GROUPS, wording_of

# Makes a request from a job's images and any keywords of its own. It reads no field, so any thread
# may call it.
RequestMaker = Callable[..., Request]

_ABOUT_REGION = "For a quick try: only the current slice, or a rectangle in a Shapes layer."
_ABOUT_LEVEL = "The level of a multiscale image to work on. 0 is the largest."
_ABOUT_LAYERS = "Give each step a layer of its own, in place of one stack with a slider."
_ABOUT_GRID = "Show before and after next to each other, unless that would part a composite."


class ModeForm(Container):
    """A form with a field for each input, setting and option of the subclass's `mode`.

    It shows the inputs and the main settings. The others are collected by group in `_advanced`,
    which a subclass has to place.
    """

    mode: ClassVar[Mode]
    asks_about_axes: ClassVar[bool] = False
    main_settings: ClassVar[tuple[str, ...]] = ()  # those of the first view, if not the mode's

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = require_viewer(napari_viewer)
        self._inputs: list[Any] = []
        self._fields: dict[str, Any] = {}
        for name, about, is_image, _ in self.mode.inputs:
            self._fields[name] = (
                self._add_input_field(name, about)
                if is_image
                else text_field(name, about, keyword=name)
            )
        self._declared = self.mode.settings.declarations() | self.mode.options.declarations()
        self._wordings = {n: wording_of(self.mode.name, n, d) for n, d in self._declared.items()}
        self._main = self.main_settings or self.mode.main
        self._advanced: dict[str, list[Any]] = {group: [] for group in GROUPS}
        for name, declared in self._declared.items():
            if declared.in_form and name not in self._fields:
                self._add_setting_field(name)
        self._questions = AxisQuestions(has_z_axis="z_axis" in self._declared)
        self._region = choice_field("region", _ABOUT_REGION, self._region_choices)
        self._level = SpinBox(name="level", min=0, max=32, tooltip=tooltip(_ABOUT_LEVEL))
        about_layers = tooltip(_ABOUT_LAYERS, "layer_per_step")
        self._per_step = CheckBox(text="one layer per iterate", tooltip=about_layers)
        self._side_by_side = CheckBox(value=True, text="side by side", tooltip=tooltip(_ABOUT_GRID))
        self._advanced[DISPLAY] += [self._per_step, self._side_by_side]
        self.extend(self._fields[one.name] for one in self.mode.inputs)
        self.extend([*self._questions.fields * self.asks_about_axes, *self._own_fields()])
        self.extend([*(self._fields[name] for name in self._main), self._region, self._level])
        for field in self._inputs:
            field.changed.connect(self._show_relevant)

    def _add_setting_field(self, name: str) -> None:
        """Create the field of a setting or an option, in its group unless it is a main one."""
        declared, wording = self._declared[name], self._wordings[name]
        if declared.kind.form == "image":
            field = self._add_input_field(name, declared.help, none_label="none")
            field.label = wording.label
        else:
            field = setting_field(name, declared, wording)
        self._fields[name] = field
        if name not in self._main:
            self._advanced[wording.group].append(field)

    def _own_fields(self) -> list[Any]:
        """Return the widget's further fields for the first view, which are no settings."""
        return []

    def _images(self) -> list[Any]:
        """Return the image layers to offer: the user's before the runs', each from the top down."""
        images = [layer for layer in reversed(self._viewer.layers) if isinstance(layer, Image)]
        return sorted(images, key=lambda layer: not is_input(layer))

    def _add_input_field(self, name: str, help_text: str, none_label: str | None = None) -> Any:
        """Create a field that chooses an image layer, and add it to `_inputs`."""
        self._inputs.append(layer_field(name, help_text, self._images, none_label, keyword=name))
        return self._inputs[-1]

    def _region_choices(self, _: Any) -> list[tuple[str, Any]]:
        """Return the choices of region: whole image, current slice and each Shapes layer."""
        shapes = [(one.name, one) for one in self._viewer.layers if isinstance(one, Shapes)]
        return [("whole image", None), (CURRENT_SLICE, CURRENT_SLICE), *shapes]

    def reset_choices(self, *_: Any) -> None:
        """Update the lists of layers, keeping what is chosen in each.

        magicgui by itself loses a choice whose place in the list changes.
        """
        chosen = [(field, field.value) for field in (*self._inputs, self._region)]
        for field, value in chosen:
            with field.changed.blocked():
                field.reset_choices()
                if any(value is one for one in field.choices):
                    field.value = value
        self._show_relevant()

    def _suggest_inputs(self) -> None:
        """Choose likely layers, after the list of layers has changed."""

    def _inputs_of_selected_output(self) -> list[Any]:
        """Return the inputs of all channels of the active layer's run, if that is of this mode."""
        viewer, layer = self._viewer, self._viewer.layers.selection.active
        link = None if layer is None or is_input(layer) else link_of(layer)
        if link is None or link["mode"] != self.mode.name:
            return []
        return [one for member in channels_of(viewer, link) for one in member.input_layers(viewer)]

    def _follow_selection(self) -> None:
        """Make the viewer's active layer the first input, or for an output its run's input."""
        active, field = self._viewer.layers.selection.active, self._inputs[0]
        layers = self._inputs_of_selected_output()
        if active is not None and is_input(active):
            layers = [active]
        offered = [layer for layer in layers if any(layer is one for one in field.choices)]
        if offered and field.value not in offered:
            field.value = offered[0]

    def _chosen_layers(self) -> list[Any]:
        """Return the layer that is chosen as the first input, or the layers that together are."""
        chosen = self._inputs[0].value
        return chosen.layers if isinstance(chosen, LayerGroup) else [chosen] * (chosen is not None)

    def _chosen_source(self) -> Source | None:
        """Return the whole image of the first input's layer, if one is chosen."""
        layer = self._inputs[0].value
        return None if layer is None else layer_source(layer)

    def _show_relevant(self) -> None:
        """Hide the fields that do not apply to the chosen layers, and ask about their axes."""
        self._level.visible = any(getattr(one.value, "multiscale", False) for one in self._inputs)
        if self.asks_about_axes:
            layers = self._chosen_layers()
            self._questions.ask_about(layers[0] if layers else None, self._chosen_source())
        has_slices = getattr(self._inputs[0].value, "ndim", 0) > 2
        has_shapes = any(isinstance(layer, Shapes) for layer in self._viewer.layers)
        self._region.visible = has_slices or has_shapes or self._region.value is not None

    def _reword_for_form(self, message: str) -> str:
        """Reword a message for the form, with the fields' labels in place of Python keywords."""
        message = message.replace("Pass ", "Set ").replace("np.rot90", "the layers' rotation")
        return replace_keywords(message, self._declared, self._spelled)

    def _spelled(self, name: str, value: str | None) -> str:
        """Return a setting, and any value of it, in the form's words."""
        label, _, choices = self._wordings[name]
        words = {"True": "on", "False": "off", "None": "none"} | choices
        return label if value is None else f"“{label}” as {words.get(value, value)}"

    def _keywords(self) -> dict[str, Any]:
        """Parse the fields into the keywords of the mode's settings and options."""
        inputs = [one.name for one in self.mode.inputs]
        entries = {n: entered_value(field) for n, field in self._fields.items() if n not in inputs}
        return self.mode.settings.parse(entries) | self.mode.options.parse(entries)

    def _request_maker(self, keywords: dict[str, Any]) -> RequestMaker:
        """Return a function that applies the form as it is now, with these keywords, to images."""
        mode, answers, asks = self.mode, self._questions.answers(), self.asks_about_axes
        return lambda sources, **own: Request.from_call(
            mode, sources, (answers.keywords(sources[0], keywords) if asks else keywords) | own
        )

    def _part(self, field: Any, layer: Any = None, whole_axis: int | None = None) -> LayerPart:
        """Return the chosen level and region of `layer`, by default of the layer in `field`."""
        layer = field.value if layer is None else layer
        if layer is None:
            raise ValueError(f"There is no layer for {field.label}. Open an image first.")
        return part_of(self._viewer, layer, self._level.value, self._region.value, whole_axis)

    def _make_call(self, layer: Any = None) -> Call:
        """Build the call that the form describes, on `layer` or else on the chosen input."""
        part = self._part(self._inputs[0], layer)
        return Call(self._request_maker(self._keywords())([part.source]), [part])

    def _make_calls(self) -> list[Call]:
        """Return the calls that one press of Run starts, in order."""
        return [self._make_call()]
