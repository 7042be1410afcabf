"""The form of a mode's inputs and settings, generated from the mode's description."""

from typing import Any, ClassVar

from magicgui.widgets import CheckBox, Container, SpinBox
from napari.layers import Image, Shapes

from ..._iteration.mode import Mode
from ..._iteration.request import Request
from ..._settings.declared import replace_keywords
from ..host import require_viewer
from ..link import role_of
from .calls import Call
from .extent import CURRENT_SLICE, LayerPart, part_of
from .fields import choice_field, entered_value, layer_field, setting_field, text_field, tooltip

_ABOUT_REGION = "For a quick try: only the current slice, or a rectangle in a Shapes layer."
_ABOUT_LEVEL = "The level of a multiscale image to work on. 0 is the largest."
_ABOUT_LAYERS = "Give each step a layer of its own, in place of one stack with a slider."
_ABOUT_GRID = (
    "Show the input, the steps and their differences next to each other, if that parts nothing."
)


class ModeForm(Container):
    """A form with a field for each input, setting and option of the subclass's `mode`.

    It shows the inputs and the main settings. The others are collected in `_advanced`, which a
    subclass has to place.
    """

    mode: ClassVar[Mode]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = require_viewer(napari_viewer)
        self._inputs: list[Any] = []
        self._fields: dict[str, Any] = {}
        for name, about, is_image, _ in self.mode.inputs:
            self._fields[name] = (
                self._add_input_field(name, about) if is_image else text_field(name, about)
            )
        self._declared = self.mode.settings.declarations() | self.mode.options.declarations()
        for name, declared in self._declared.items():
            if declared.kind.form == "image":
                self._fields[name] = self._add_input_field(name, declared.help, none_label="none")
            elif declared.in_form:
                self._fields[name] = setting_field(name, declared)
        self._region = choice_field("region", _ABOUT_REGION, self._region_choices)
        self._level = SpinBox(name="level", min=0, max=32, tooltip=tooltip(_ABOUT_LEVEL))
        self._per_step = CheckBox(text="one layer per iterate", tooltip=tooltip(_ABOUT_LAYERS))
        self._side_by_side = CheckBox(value=True, text="side by side", tooltip=tooltip(_ABOUT_GRID))
        main = [*(one.name for one in self.mode.inputs), *self.mode.main]
        self.extend([*(self._fields[name] for name in main), self._region, self._level])
        folded = [field for name, field in self._fields.items() if name not in main]
        self._advanced = Container(widgets=[*folded, self._per_step, self._side_by_side])
        for field in self._inputs:
            field.changed.connect(self._show_relevant)

    def _images(self) -> list[Any]:
        """Return the image layers to offer: the user's before the runs', each from the top down."""
        images = [layer for layer in reversed(self._viewer.layers) if isinstance(layer, Image)]
        return sorted(images, key=lambda layer: not self._is_input(layer))

    @staticmethod
    def _is_input(layer: Any) -> bool:
        """Return whether the layer is the user's own or a saved run's input, and not an output."""
        return role_of(layer) in (None, "input")

    def _add_input_field(self, name: str, help_text: str, none_label: str | None = None) -> Any:
        """Create a field that chooses an image layer, and add it to `_inputs`."""
        self._inputs.append(layer_field(name, help_text, self._images, none_label))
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

    def _follow_selection(self, _: Any = None) -> None:
        """Make the viewer's active layer the first input, if it is a suitable one."""
        layer, field = self._viewer.layers.selection.active, self._inputs[0]
        if any(layer is one for one in field.choices) and self._is_input(layer):
            field.value = layer

    def _show_relevant(self) -> None:
        """Hide the fields that do not apply to the chosen layers."""
        self._level.visible = any(getattr(one.value, "multiscale", False) for one in self._inputs)

    def _reword_for_form(self, message: str) -> str:
        """Reword a message for the form, with the fields' labels in place of Python keywords."""

        def spell(name: str, value: str | None) -> str:
            words = {"True": "on", "False": "off", "None": "none"}
            label = name.replace("_", " ")
            return label if value is None else f"“{label}” as {words.get(value, value)}"

        message = message.replace("Pass ", "Set ").replace("np.rot90", "the layers' rotation")
        return replace_keywords(message, self._declared, spell)

    def _keywords(self) -> dict[str, Any]:
        """Parse the fields into the keywords of the mode's settings and options."""
        entries = {name: entered_value(field) for name, field in self._fields.items()}
        return self.mode.settings.parse(entries) | self.mode.options.parse(entries)

    def _part(self, field: Any, layer: Any = None, whole_axis: int | None = None) -> LayerPart:
        """Return the chosen level and region of `layer`, by default of the layer in `field`."""
        layer = field.value if layer is None else layer
        if layer is None:
            raise ValueError(f"There is no layer for {field.label}. Open an image first.")
        return part_of(self._viewer, layer, self._level.value, self._region.value, whole_axis)

    def _make_call(self, layer: Any = None) -> Call:
        """Build the call that the form describes, on `layer` or else on the chosen input."""
        part = self._part(self._inputs[0], layer)
        return Call(Request.from_call(self.mode, [part.source], self._keywords()), [part.code])

    def _make_calls(self) -> list[Call]:
        """Return the calls that one press of Run starts, in order."""
        return [self._make_call()]
