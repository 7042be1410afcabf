"""The controls of a selected surface projection: its band, and the check on the stack."""

import functools
from collections.abc import Callable
from typing import Any

from magicgui.widgets import FloatSpinBox, Label
from qtpy.QtCore import QTimer

from ..._runtime.errors import one_line
from .. import check, views
from ..band import BAND, BandWorker, show_band
from ..kept import select_own_result
from ..link import Link, links_in
from .controls import button, keep_narrow, row, set_visible
from .fields import choice_field, tooltip
from .result_controls import ResultControls
from .status import plain_text, problem_text

_POLL_MILLISECONDS = 30
# With napari's own padding, two boxes in a row would widen the dock.
_BOX_STYLE = "QAbstractSpinBox { min-width: 80px; max-width: 80px; padding: 1px 0px; }"
_CHECK, _BACK = "Check on the stack", "Back to the projection"
_ABOUT_CHECK = (
    "Show the stack, with the surface in yellow and the projected band in blue, or in 3-D with the "
    "surface as a mesh."
)


def _slices_box(name: str, about: str, least: float) -> Any:
    """Return a spin box for a number of slices, which reports a typed number once it is whole."""
    box = FloatSpinBox(name=name, min=least, max=9999, step=1, tooltip=tooltip(about, name))
    box.native.setDecimals(1)
    box.native.setKeyboardTracking(False)
    box.native.setStyleSheet(_BOX_STYLE)
    return box


class SurfaceControls(ResultControls):
    """The controls of a run, with those of the band in the place of the sharpness."""

    def __init__(
        self, viewer: Any, on_done: Callable[[str], None], chosen: Callable[[], list[Any]]
    ) -> None:
        """`chosen` returns the layers of the form's stack, for a run that has lost its own."""
        self._chosen = chosen
        self._worker: BandWorker | None = None
        about = "How many slices the band lies below the surface. Negative is above it."
        self.offset = _slices_box("offset", about, -9999)
        self.thickness = _slices_box("thickness", "How many slices thick the band is.", 1)
        about = "The band's brightest value suits segmenting, and its mean suits measuring."
        self.method = choice_field("method", about, ["max", "mean"], "method")
        self.method.native.setMinimumContentsLength(3)
        self.check = button("check", _CHECK, _ABOUT_CHECK)
        self.angle = choice_field("angle", "How to look at the stack.", list(check.ANGLES))
        super().__init__(viewer, on_done)
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        for name in BAND:
            getattr(self, name).changed.connect(functools.partial(self._change_band, name))
        self.check.clicked.connect(self._toggle_check)
        self.angle.changed.connect(self._turn)
        for event in (viewer.dims.events.ndisplay, viewer.dims.events.order):
            event.connect(self._show_angle, position="last")

    def _adjusting_rows(self) -> list[Any]:
        labels = Label(value="offset"), Label(value="thickness")
        keep_narrow(*labels)
        band = row(labels[0], self.offset, labels[1], self.thickness, self.method)
        return [row(self.check, self.angle), band]

    @property
    def is_projecting(self) -> bool:
        return self._worker is not None

    def stop(self) -> None:
        """Give up a projection that is in progress."""
        if self._worker is not None:
            self._worker.cancel()
        self._worker = None
        self._timer.stop()

    def show_run(self, link: Link | None, is_busy: bool) -> None:
        """Also show the run's band, or the one that is being projected."""
        super().show_run(link, is_busy)
        if link is None:
            return
        is_ready = not is_busy and not link.is_live and link.space is link.outcome
        if is_ready and self._worker is None and link.adjusted.items() - _band_of(link).items():
            self._project(link, link.adjusted)  # further steps have brought the first band back
        band = _band_of(self.selected_links[0])
        if self._worker is not None and self._worker.link is link:
            band |= self._worker.band
        for name in BAND:
            field = getattr(self, name)
            field.enabled = is_ready
            if is_ready and field.value != band[name]:
                with field.changed.blocked():
                    field.value = band[name]
        self.check.enabled = is_ready
        self.check.text = _BACK if link.view == views.CHECK else _CHECK
        set_visible(self.angle, link.view == views.CHECK)
        self._show_angle()

    def _show_angle(self, _: Any = None) -> None:
        if self._link is not None and self._link.view == views.CHECK:
            with self.angle.changed.blocked():
                self.angle.value = check.angle_of(self._viewer, self._link)

    def _turn(self, angle: str) -> None:
        if self._link is not None:
            check.look(self._viewer, self._link, angle)

    def _show_view(self, view: str) -> None:
        """Show a view. A run that has lost its stack is checked on the one in the form."""
        link = self._link
        if link is not None and view == views.CHECK and not check.is_possible(self._viewer, link):
            self._project(link, {}, then_check=True)
        else:
            super()._show_view(view)

    def _toggle_check(self) -> None:
        if (link := self._link) is not None:
            is_on = link.view == views.CHECK
            self._show_view(views.after_view(self._viewer, link) if is_on else views.CHECK)

    def _change_band(self, name: str, value: Any) -> None:
        if (link := self._link) is None:
            return
        worker, band = self._worker, _band_of(self.selected_links[0])
        band |= worker.band if worker is not None and worker.link is link else {}
        self._project(link, band | {name: value})
        self._on_done("Projecting…")

    def _project(self, link: Link, band: dict[str, Any], then_check: bool = False) -> None:
        """Start to project a band in the background, in the place of any earlier request."""
        self.stop()
        self._then_check, self._warning = then_check, ""
        self._worker = BandWorker(self._viewer, link, band, self._chosen())
        self._worker.start()
        self._timer.start(_POLL_MILLISECONDS)

    def _poll(self) -> None:
        """Show the projection once it is done, unless its run has been changed or deleted."""
        worker, viewer = self._worker, self._viewer
        if worker is None or not worker.events:
            return
        kind, value = worker.events.popleft()
        if kind == "warning":
            self._warning = value
            return
        self.stop()
        link, remark = worker.link, ""
        if kind == "failed":
            link.adjusted = {name: link[name] for name in link.adjusted}
            remark = problem_text(one_line(value))
        elif link.space is worker.space and any(link is one for one in links_in(viewer)):
            show_band(viewer, link, value)
            if link is self._link:
                select_own_result(viewer, link)
            if self._then_check and check.is_possible(viewer, link):
                super()._show_view(views.CHECK)
            remark = problem_text(self._warning) if self._warning else plain_text(value.remark)
        self._on_done(remark)


def _band_of(link: Link) -> dict[str, Any]:
    return {name: link[name] for name in BAND}
