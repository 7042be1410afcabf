"""Carrying a background run's events into the viewer. All of this code runs on the GUI thread."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from napari.utils import notifications
from qtpy.QtCore import QCoreApplication, QTimer

from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._runtime.errors import one_line
from .._settings.kinds import whole_number
from .host import require_viewer
from .kept import freeze_kept_layers
from .layers import RunLayers
from .link import Link, Origin
from .origins import origin_of_request
from .outcome import set_sharpness
from .run_status import RunStatus
from .window import has_window
from .worker import RunWorker

_POLL_SECONDS = 0.03  # about once for each frame on screen
_MAX_NOTIFICATIONS = 3

# The active runs. This keeps one alive even if the caller drops its handle.
_active: set[RunDriver] = set()


class RunDriver:
    """Starts a worker, polls it, and updates the layers. `RunHandle` describes its methods."""

    def __init__(
        self,
        viewer: Any,
        request: Request,
        layer_per_step: bool = False,
        side_by_side: bool = True,
        origin: Origin | None = None,
        reword: Callable[[str], str] = str,
    ) -> None:
        """Start the run. `reword` adapts a warning or an error before napari shows it."""
        if threading.current_thread() is not threading.main_thread():
            raise RuntimeError("A viewer belongs to the main thread. Call stream from there.")
        self._viewer = require_viewer(viewer)
        origin = origin or origin_of_request(self._viewer, request)
        request = request.snapshot()
        self._had_window = has_window(self._viewer)
        self._layers = RunLayers(self._viewer, request, layer_per_step, side_by_side, origin, self)
        self.worker = RunWorker(request)
        self.own_end: int | None = None  # the steps at which it finished, before any `more`
        self.state: str
        self._space: ScaleSpace | None = None
        self._sharpness = 0.0  # to give the result again, once further steps are done
        self._reword = reword
        self._error: BaseException | None = None
        self._warnings: list[str] = []
        self._has_finished = self._was_continued = self._is_abandoned = self._is_polling = False
        self._timer: Any = None  # a QTimer, if there is a Qt application
        self._start(None)

    @property
    def link(self) -> Link | None:
        """The link of the run's layers, from its first step on."""
        return self._layers.link

    @property
    def space(self) -> ScaleSpace | None:
        """The steps so far. Once the run has finished, its sharpness may have been changed."""
        is_shown = self.link is not None and self.state == "finished" and not self._is_abandoned
        return self.link.space if self.link is not None and is_shown else self._space

    @property
    def is_active(self) -> bool:
        return self.state in ("running", "paused")

    @property
    def can_continue(self) -> bool:
        return bool(self._space and self.worker.can_continue and not self._layers.are_deleted)

    @property
    def status(self) -> RunStatus:
        return RunStatus(
            is_active=self.is_active,
            can_continue=self.can_continue,
            was_continued=self._was_continued,
            has_layers=not self._layers.are_deleted,
            progress=self.worker.latest,
            notes=tuple(self.worker.notes),
            warnings=tuple(self._warnings),
            error=self._error,
            summary=self._layers.summary,
        )

    def wait(self, timeout: float | None) -> ScaleSpace | None:
        deadline = None if timeout is None else time.monotonic() + timeout
        while self.is_active:
            if deadline is not None and time.monotonic() > deadline:
                raise TimeoutError(f"The run is still {self.state} after {timeout} s.")
            if deadline is None and self.state == "paused":
                raise RuntimeError("The run is paused, and would never end. Call resume first.")
            self.worker.join(_POLL_SECONDS)
            if QCoreApplication.instance() is not None:
                QCoreApplication.processEvents()
            self._poll()
        if self._error is not None:
            raise self._error
        return self.space

    def pause(self) -> None:
        if self.state == "running":
            self.worker.pause()
            self.state = "paused"

    def resume(self) -> None:
        if self.state == "paused":
            self.worker.resume()
            self.state = "running"

    def cancel(self) -> None:
        self.worker.cancel()
        self.resume()
        if self.is_active and self.worker.is_preparing:
            # There is nothing to keep, so do not wait until a large input has been read.
            self.worker.events.append(("detached", None))

    def sharpen(self, amount: float) -> None:
        if self.state != "finished" or self.link is None:
            raise RuntimeError("The run has no result yet. Call wait first.")
        set_sharpness(self._viewer, self.link, amount)

    def more(self, steps: int) -> None:
        steps = whole_number("steps", steps, 1)
        if self.is_active:
            raise RuntimeError("The run is still going. Call wait first.")
        if not self.can_continue:
            raise ValueError(
                "This run has no state to go on from: it ran in blocks or kept no steps, ended "
                "before its first step, or its layers are gone. Start a new one with more steps."
            )
        assert self._space is not None
        total, growth = len(self._space) + steps, self._space.settings["growth"]
        # Constructing the settings raises if that many steps are too many.
        dataclasses.replace(self.worker.request.settings, steps=total, growth=growth)
        assert self.link is not None
        freeze_kept_layers(self._viewer, self.link)
        self._sharpness = self.link.space._sharpness
        set_sharpness(self._viewer, self.link, 0)  # the steps to come carry the run's own result
        self._was_continued = True
        self._start(total)

    def _start(self, total: int | None) -> None:
        """Start the worker and the timer that polls it.

        `total` is the number of steps to reach, or None for the planned number.
        """
        self.state, self._error = "running", None
        self._event_handler = self._handle_events()
        _active.add(self)
        if QCoreApplication.instance() is not None:
            self._timer = QTimer()
            self._timer.timeout.connect(self._poll)
            self._timer.start(round(1000 * _POLL_SECONDS))
        self.worker.start(total)

    def _abandon(self) -> None:
        """Cancel the run, and stop updating the viewer."""
        self._is_abandoned = True
        self.cancel()

    def _poll(self) -> None:
        """Handle the worker's pending events, for about one frame's time at most."""
        if self._is_polling or not self.is_active:  # adding a layer may process Qt's events
            return
        self._is_polling = True
        try:
            self._check_viewer()
            deadline = time.monotonic() + _POLL_SECONDS
            while next(self._event_handler, False) and time.monotonic() < deadline:
                pass
        finally:
            self._is_polling = False

    def _check_viewer(self) -> None:
        """Abandon the run if the window was closed, or all of the run's layers were deleted."""
        if self._is_abandoned:
            return
        if self._had_window and not has_window(self._viewer):
            self._abandon()
        elif self._layers.are_deleted:
            self._abandon()
            notifications.show_info("The run was stopped, because all its layers were deleted.")

    def _handle_events(self) -> Iterator[bool]:
        """Handle the worker's events in small pieces, until the run ends.

        After each piece it yields whether more work may be waiting.
        """
        events = self.worker.events
        while True:
            while not events:
                yield False
            kind, value = events.popleft()
            if kind == "warning":
                self._warn(value)
            elif kind == "steps" and events and events[0][0] == "steps":
                continue  # the next event holds these steps too
            elif kind in ("steps", "finished"):
                yield from self._display(value, is_outcome=kind == "finished")
            if kind not in ("warning", "steps"):
                self._end(kind, value if kind == "failed" else self._error)
                return
            yield True

    def _warn(self, message: str) -> None:
        """Record a warning, and show the first few as notifications."""
        self._warnings.append(message)
        if len(self._warnings) <= _MAX_NOTIFICATIONS and not self._is_abandoned:
            notifications.show_warning(self._reword(message))

    def _display(self, space: ScaleSpace, is_outcome: bool) -> Iterator[bool]:
        """Update the layers with `space`, yielding between layers. An error fails the run."""
        space = self._space = self.worker.request.options.recorded_in(space)
        if is_outcome:
            space, self._sharpness = space._with_sharpness(self._sharpness), 0.0
            pieces = self._layers.show_outcome(space, go_to_chosen=not self._has_finished)
            self.own_end = self.own_end if self._was_continued else len(space)
            self._has_finished = True
        else:
            pieces = self._layers.show_steps(space, self.worker.latest.total)
        try:
            while not self._is_abandoned and next(pieces, False) is None:
                yield True
        except Exception as error:
            self._error = error
            self._abandon()

    def _end(self, state: str, error: BaseException | None) -> None:
        """Record how the run ended, stop polling, and show any error.

        The state "detached" is a cancellation that does not wait for the worker's thread.
        """
        if state == "detached":
            state = "cancelled"
        else:
            self.worker.join()
        self.state, self._error = "failed" if error else state, error
        self._layers.set_live(False)
        if self._timer is not None:
            self._timer.stop()
            self._timer.timeout.disconnect()
        if self._is_abandoned:
            self.worker.drop_state()
        elif self._sharpness:
            notifications.show_warning(
                f"The further steps were cut short, so the sharpness of {self._sharpness:+g} is "
                "back at 0."
            )
        _active.discard(self)
        if error is not None:
            notifications.show_error(self._reword(one_line(error)))
