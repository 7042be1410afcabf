"""The controls that act on the selected run: looking at it, adjusting it and keeping it."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, Label, Slider, SpinBox

from .. import grid, views
from ..kept import channels_as_selected, select_own_result
from ..link import Link, channels_of
from ..outcome import offered_views, set_sharpness, show_view
from .controls import button, keep_narrow, row, set_visible
from .fields import choice_field, tooltip
from .forms import SPACING
from .saving import ask_and_save

_SLIDER_STEPS = 10  # on either side of 0
_AMOUNT_WIDTH = 44  # for "+0.5" in napari's font
_LEAST_SLIDER_WIDTH = 60  # so that the row does not widen the dock
_VIEW_NAMES = {
    "input": "before",
    "iterates": "steps",
    "removed": "what was removed",
    "surface": "relief",
    views.CHECK: "on the stack",
}
_ABOUT_MORE = "Go on from the last step, to finer detail."
_WITHOUT_STATE = "This run cannot go on, as its solver's state is gone. Run it with more steps."


class ResultControls(Container):
    """The controls for one run with all its channels. They are hidden while there is none."""

    def __init__(self, viewer: Any, on_done: Callable[[str], None]) -> None:
        """`on_done` is called after each action, with any rich text to show about it."""
        self._viewer, self._on_done = viewer, on_done
        self._link: Link | None = None
        self._views: list[tuple[str, str]] = []
        about = (
            "Flip between the input and the result, in the same place and with the same contrast."
        )
        self.flip = button("flip", "Show before", about)
        about = "What the canvas shows of the selected run."
        self.view = choice_field("view", about, lambda _: self._views)
        about = "Add the heights as a Surface layer, and show it in 3-D."
        self.relief = button("relief", "Show relief", about, "surface=True in show")
        about = "Change the result at once, towards earlier steps or later ones."
        self.sharpness = Slider(
            name="sharpness",
            min=-_SLIDER_STEPS,
            max=_SLIDER_STEPS,
            value=0,
            readout=False,
            tooltip=tooltip(about, "sharpness in show"),
        )
        self.sharpness.min_width = _LEAST_SLIDER_WIDTH
        self.amount = Label(name="amount", value="0")
        self.amount.native.setFixedWidth(_AMOUNT_WIDTH)
        self.reset = button("reset", "Reset", "Go back to the run's own result.")
        about = "Write the result or another of the run's images, with all channels."
        self.export = button("export", "Export result…", about, "ScaleSpace.export")
        about = "Save all steps, to open them again later."
        self.save = button("save", "Save run…", about, "ScaleSpace.save")
        self.more = button("more", "More steps", _ABOUT_MORE, "RunHandle.more")
        about = "How many more steps to take."
        self.count = SpinBox(name="count", value=3, min=1, max=1000, tooltip=tooltip(about))
        keep_narrow(self.reset, self.count)
        rows = [
            row(self.flip, self.view, self.relief),
            *self._adjusting_rows(),
            row(self.export, self.save, self.more, self.count),
        ]
        super().__init__(widgets=rows, labels=False, name="result_controls")
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self.flip.clicked.connect(self._flip)
        self.view.changed.connect(self._show_view)
        self.relief.clicked.connect(lambda: self._show_view("surface"))
        self.sharpness.changed.connect(self._sharpen)
        self.reset.clicked.connect(lambda: setattr(self.sharpness, "value", 0))
        self.export.clicked.connect(lambda: self._write(whole=False))
        self.save.clicked.connect(lambda: self._write(whole=True))
        self.show_run(None, is_busy=False)

    def _adjusting_rows(self) -> list[Any]:
        """Return the rows of the controls that change a finished result."""
        ends = Label(value="smoother"), Label(value="sharper")
        keep_narrow(*ends)
        return [row(ends[0], self.sharpness, ends[1], self.amount, self.reset)]

    @property
    def links(self) -> list[Link]:
        """The links of the run's channels."""
        return [] if self._link is None else channels_of(self._viewer, self._link)

    @property
    def selected_links(self) -> list[Link]:
        """The same, in the state that the selected layer shows. It may be a kept result."""
        return [] if self._link is None else channels_as_selected(self._viewer, self._link)

    @property
    def selected_sharpness(self) -> float:
        """The sharpness of the selected result, or 0 without one."""
        if self._link is None:
            return 0.0
        channel = self._link.origin.channel
        own = (one for one in self.selected_links if one.origin.channel == channel)
        return next(own, self._link).space._sharpness

    def reset_choices(self, *_: Any) -> None:
        """Do nothing, as `show_run` keeps the list of views."""

    def _show_views(self, link: Link) -> None:
        """List the views of the run, and mark the present one."""
        viewer, after = self._viewer, views.after_view(self._viewer, link)
        offered = [views.GRID] * grid.is_available(viewer) + offered_views(viewer, link)
        names = {"result": (link.space._quantity or ["result"])[0], after: "after"} | _VIEW_NAMES
        listed = [(names.get(view, view), view) for view in offered]
        with self.view.changed.blocked():
            if listed != self._views:
                self._views = listed
                self.view.reset_choices()
            shown = link.view if link.view in offered else after
            if shown in offered and self.view.value != shown:
                self.view.value = shown
        self.flip.enabled = "input" in offered
        self.flip.text = "Show after" if link.view == "input" else "Show before"
        set_visible(self.relief, "surface" in offered)

    def show_run(self, link: Link | None, is_busy: bool) -> None:
        """Make the controls act on this run, and enable those that apply to its state."""
        self._link = link
        links = self.links
        set_visible(self, link is not None)
        is_ended = link is not None and not is_busy and not any(one.is_live for one in links)
        drivers = [one.driver for one in links]
        self.export.enabled = self.save.enabled = is_ended
        can_go_on = is_ended and all(driver and driver.can_continue for driver in drivers)
        self.more.enabled = self.count.enabled = can_go_on
        about = _ABOUT_MORE if can_go_on or not is_ended else _WITHOUT_STATE
        self.more.tooltip = tooltip(about, "RunHandle.more")
        is_whole = all(one.result_steps == len(one.space) > 0 for one in links)
        amount = self.selected_sharpness
        self.sharpness.enabled = is_ended and is_whole
        self.reset.enabled = self.sharpness.enabled and amount != 0
        self.amount.value = f"{amount:+g}" if amount else "0"
        with self.sharpness.changed.blocked():
            self.sharpness.value = round(amount * _SLIDER_STEPS)
        if link is not None:
            self._show_views(link)

    def _show_view(self, view: str) -> None:
        if self._link is not None:
            show_view(self._viewer, self._link, view)
            self._on_done("")

    def _flip(self) -> None:
        if (link := self._link) is not None:
            self._show_view(
                views.after_view(self._viewer, link) if link.view == "input" else "input"
            )

    def _sharpen(self, position: int) -> None:
        selected = self._link
        for link in self.links:
            set_sharpness(self._viewer, link, position / _SLIDER_STEPS)
        if selected is not None:
            select_own_result(self._viewer, selected)
        self._on_done("")

    def _write(self, whole: bool) -> None:
        """Ask for a path, and save the `whole` run or else export one of its images."""
        if links := self.selected_links:
            self._on_done(ask_and_save(self.native, self._viewer, links, whole, images=not whole))
