"""The form of a mode, made from its description, and its buttons."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from magicgui.widgets import CheckBox, Container, SpinBox
from napari.layers import Image, Shapes
from napari.utils import notifications
from qtpy.QtWidgets import QApplication

from ..._iteration.mode import Mode
from ..._iteration.request import Request
from ..._runtime.errors import one_line
from ..handle import RunHandle
from ..link import link_of, require_viewer
from .controls import RunControls
from .docking import RemovalWatch
from .extent import CURRENT_SLICE, Part, part_of
from .fields import choice_field, entry_of, layer_field, setting_field, text_field, tooltip
from .forms import align_labels, folded_away
from .status import problem_text


class Call(NamedTuple):
    """A request, and its inputs as Python."""

    request: Request
    arguments: list[str]

    def code(self, **pinned: Any) -> str:
        request = self.request
        keywords = (
            request.settings.given()
            | (request.options.given() if request.in_blocks else {})
            | pinned
        )
        arguments = [*self.arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
        listed = "".join(f"    {argument},\n" for argument in arguments)
        numpy = "import numpy as np\n" * (" np." in listed)
        return (
            f"import napari_liftbreg as lb\n{numpy}\n"
            f"space = lb.{request.settings.mode}(\n{listed})\nlb.show(space, viewer)\n"
        )


class RunWidget(Container):
    """Inputs and main settings, then the buttons, then the rest folded away."""

    mode: ClassVar[Mode]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = require_viewer(napari_viewer)
        self._handle: RunHandle | None = None
        self._call: Call | None = None
        self._inputs: list[Any] = []
        self._fields: dict[str, Any] = {}
        for name, about, is_image in self.mode.inputs:
            self._fields[name] = self._input(name, about) if is_image else text_field(name, about)
        declarations = self.mode.settings.declarations() | self.mode.options.declarations()
        for name, declared in declarations.items():
            if declared.kind.form == "image":
                self._fields[name] = self._input(name, declared.help, nothing="none")
            elif declared.in_form:
                self._fields[name] = setting_field(name, declared)
        main = [*(one.name for one in self.mode.inputs), *self.mode.main]
        folded = [field for name, field in self._fields.items() if name not in main]
        self._lay_out([self._fields[name] for name in main], folded)

    def _make_call(self) -> Call:
        raise NotImplementedError

    def _suggest_inputs(self) -> None:
        """Choose likely layers, after the list of layers has changed."""

    def _show_relevant(self) -> None:
        self._level.visible = any(getattr(one.value, "multiscale", False) for one in self._inputs)

    def _images(self) -> list[Any]:
        """The user's own images first, and the uppermost of them first."""
        images = [layer for layer in reversed(self._viewer.layers) if isinstance(layer, Image)]
        return sorted(images, key=lambda layer: link_of(layer) is not None)

    def _input(self, name: str, help_text: str, nothing: str | None = None) -> Any:
        self._inputs.append(layer_field(name, help_text, self._images, nothing))
        return self._inputs[-1]

    def _limits(self, _: Any) -> list[tuple[str, Any]]:
        shapes = [(one.name, one) for one in self._viewer.layers if isinstance(one, Shapes)]
        return [("whole image", None), (CURRENT_SLICE, CURRENT_SLICE), *shapes]

    def _lay_out(self, main: list[Any], folded: list[Any]) -> None:
        about_region = "For a quick try: only the current slice, or a rectangle in a Shapes layer."
        about_level = "The level of a multiscale image to work on. 0 is the largest."
        about_layers = "Give each step a layer of its own, in place of one stack with a slider."
        about_grid = "Show the input, the steps and their differences next to each other."
        self._region = choice_field("region", about_region, self._limits)
        self._level = SpinBox(name="level", min=0, max=32, tooltip=tooltip(about_level))
        self._per_step = CheckBox(text="one layer per iterate", tooltip=tooltip(about_layers))
        self._side_by_side = CheckBox(value=True, text="side by side", tooltip=tooltip(about_grid))
        self._controls = controls = RunControls()
        self.extend([*main, self._region, self._level])

        options = [*folded, self._per_step, self._side_by_side]
        self._advanced = Container(widgets=options)
        align_labels(self)
        self.native.layout().addWidget(controls.native)
        self.native.layout().addWidget(folded_away(self._advanced))
        self.native.layout().addStretch()

        controls.run.clicked.connect(self._run)
        controls.pause.clicked.connect(self._toggle_pause)
        controls.cancel.clicked.connect(self._cancel)
        controls.more.clicked.connect(self._more)
        controls.copy.clicked.connect(self._copy)
        for field in self._inputs:
            field.changed.connect(self._show_relevant)
        for event in self._layer_events():
            event.connect(self._on_layers_changed)
        self._watch = RemovalWatch(self.native, self._on_removed)
        self._on_layers_changed()

    def _layer_events(self) -> list[Any]:
        events = self._viewer.layers.events
        return [events.inserted, events.removed, events.renamed]

    def _on_layers_changed(self, _: Any = None) -> None:
        self.reset_choices()
        self._suggest_inputs()
        self._show_relevant()
        if self._handle is not None and not self._handle.status.is_active:
            self._reflect()

    def _on_removed(self) -> None:
        for event in self._layer_events():
            event.disconnect(self._on_layers_changed)
        if self._handle is not None:
            self._handle.cancel()
        self._handle = self._call = None
        self._controls.reflect(None)

    def _reflect(self) -> None:
        handle = self._handle
        self._controls.reflect(handle)
        if handle is not None and not handle.status.is_active and not handle.status.has_layers:
            self._handle = self._call = None  # frees the steps and the solver's state

    def _keywords(self) -> dict[str, Any]:
        entries = {name: entry_of(field) for name, field in self._fields.items()}
        return self.mode.settings.parse(entries) | self.mode.options.parse(entries)

    def _part(self, field: Any, whole_first_axis: bool = False) -> Part:
        if field.value is None:
            raise ValueError(f"There is no layer for {field.label}. Open an image first.")
        level, limit = self._level.value, self._region.value
        return part_of(self._viewer, field.value, level, limit, whole_first_axis)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (ValueError, TypeError, OSError) as error:
            self._controls.status.value = problem_text(one_line(error))
            notifications.show_error(one_line(error))

    def _start(self) -> None:
        call = self._make_call()
        # A rectangle's result is best seen on top of its image.
        in_grid = self._side_by_side.value and not isinstance(self._region.value, Shapes)
        self._handle = RunHandle(
            self._viewer, call.request, self._per_step.value, in_grid, self._reflect
        )
        self._call = call
        self._reflect()

    def _run(self) -> None:
        if self._handle is None or not self._handle.status.is_active:
            self._attempt(self._start)

    def _toggle_pause(self) -> None:
        if (handle := self._handle) is not None:
            (handle.resume if handle.state == "paused" else handle.pause)()
            self._reflect()

    def _cancel(self) -> None:
        if self._handle is not None:
            self._handle.cancel()

    def _more(self) -> None:
        if (handle := self._handle) is not None and not handle.status.is_active:
            self._attempt(lambda: handle.more(self._controls.count.value))
            if handle.status.is_active:
                self._reflect()

    def _code(self) -> str:
        """For the form as it stands. If that is the last run's, with the steps that it took."""
        call, handle = self._make_call(), self._handle
        if handle is None or handle.space is None or self._call is None or handle.status.is_active:
            return call.code()
        is_as_planned = handle.state == "finished" and not handle.status.was_continued
        if is_as_planned or call.code() != self._call.code():
            return call.code()
        return call.code(steps=len(handle.space), growth=handle.space.settings["growth"])

    def _copy(self) -> None:
        self._attempt(lambda: QApplication.clipboard().setText(self._code()))
