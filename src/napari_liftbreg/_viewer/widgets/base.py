"""What the Denoise, Stereo and Cost volume widgets share."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from magicgui.widgets import CheckBox, Container, SpinBox
from napari.layers import Image, Shapes
from napari.utils import notifications
from qtpy.QtWidgets import QApplication

from ..._settings.common import Settings
from ..._settings.texts import one_line, parse_settings
from ..handle import RunHandle
from ..link import link_of, require_viewer
from ..request import Request
from .controls import RunControls
from .docking import RemovalWatch
from .extent import CURRENT_SLICE, Part, part_of
from .fields import choice_field, layer_field, setting_field, tooltip
from .forms import align_labels, folded_away
from .status import problem_text


class Call(NamedTuple):
    """A request, and its inputs as Python."""

    request: Request
    arguments: list[str]

    def code(self, **pinned: Any) -> str:
        request = self.request
        keywords = request.settings.given() | request.blocks | pinned
        arguments = [*self.arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
        listed = "".join(f"    {argument},\n" for argument in arguments)
        numpy = "import numpy as np\n" * (" np." in listed)
        return (
            f"import napari_liftbreg as lb\n{numpy}\n"
            f"space = lb.{request.settings.mode}(\n{listed})\nlb.show(space, viewer)\n"
        )


class RunWidget(Container):
    """Inputs and main settings, then the buttons, then the rest folded away."""

    kind: ClassVar[type[Settings]]

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = require_viewer(viewer)
        self._handle: RunHandle | None = None
        self._call: Call | None = None
        self._inputs: list[Any] = []
        self._fields: dict[str, Any] = {}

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

    def _settings(self, *names: str) -> list[Any]:
        self._fields |= {name: setting_field(self.kind, name) for name in names}
        return [self._fields[name] for name in names]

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

        rest = [
            field.name for field in dataclasses.fields(self.kind) if field.name not in self._fields
        ]
        options = [*self._settings(*rest), *folded, self._per_step, self._side_by_side]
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
        if self._handle is not None and not self._handle._is_active:
            self._reflect()

    def _on_removed(self) -> None:
        for event in self._layer_events():
            event.disconnect(self._on_layers_changed)
        if self._handle is not None:
            self._handle._on_change = lambda: None
            self._handle.cancel()
        self._handle = self._call = None
        self._controls.reflect(None)

    def _reflect(self) -> None:
        handle = self._handle
        self._controls.reflect(handle)
        if handle is not None and not handle._is_active and handle._layers.are_deleted:
            self._handle = self._call = None  # frees the steps and the solver's state

    def _keywords(self) -> dict[str, Any]:
        return parse_settings({name: field.value for name, field in self._fields.items()})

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
        if self._handle is None or not self._handle._is_active:
            self._attempt(self._start)

    def _toggle_pause(self) -> None:
        if (handle := self._handle) is not None:
            (handle.resume if handle.state == "paused" else handle.pause)()
            self._reflect()

    def _cancel(self) -> None:
        if self._handle is not None:
            self._handle.cancel()

    def _more(self) -> None:
        if (handle := self._handle) is not None and not handle._is_active:
            self._attempt(lambda: handle.more(self._controls.count.value))
            if handle._is_active:
                self._reflect()

    def _code(self) -> str:
        """For the form as it stands. If that is the last run's, with the steps that it took."""
        call, handle = self._make_call(), self._handle
        if handle is None or handle.space is None or self._call is None or handle._is_active:
            return call.code()
        is_as_planned = handle.state == "finished" and not handle._was_resumed
        if is_as_planned or call.code() != self._call.code():
            return call.code()
        return call.code(steps=len(handle.space), growth=handle.space.settings["growth"])

    def _copy(self) -> None:
        self._attempt(lambda: QApplication.clipboard().setText(self._code()))
