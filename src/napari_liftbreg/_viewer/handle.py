"""The handle of a run that streams into a viewer. All of this code runs on the GUI thread.

The package exports `RunHandle`, and importing the package must load neither napari nor Qt. They
are therefore imported inside the methods, as are the modules that need them. So is the worker,
whose exit handler is then registered after theirs, and runs before them.
"""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._runtime.errors import one_line
from .._settings.kinds import whole_number
from .run_status import RunStatus
from .window import has_window

Status = RunStatus  # the name in pickles made by version 0.1.0

_POLL_SECONDS = 0.03  # about once for each frame on screen
_MAX_NOTIFICATIONS = 3

# The active runs. This keeps one alive even if the caller drops its handle.
_active: set["RunHandle"] = set()


class RunHandle:
    """The controls of a run that computes in the background and streams into a viewer.

    It is returned by `stream`, and is not meant to be constructed directly. Use it from the main
    thread only. The run goes on if the handle is dropped, and stops if the viewer is closed or all
    of the run's layers are deleted. Without a Qt event loop, the layers and the state are updated
    only during `wait`.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from napari.components import ViewerModel
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
    >>> run.wait()
    <ScaleSpace: denoise, 2 steps of (4, 8), step 2 chosen>
    >>> run
    <run: denoise, finished, 2 steps>
    """

    def __init__(
        self,
        viewer: Any,
        request: Request,
        layer_per_step: bool = False,
        side_by_side: bool = True,
        on_change: Callable[[], None] = lambda: None,
        reword: Callable[[str], str] = str,
    ) -> None:
        """Start the run.

        `on_change` is called after each poll of the worker, and `reword` adapts a warning or an
        error before napari shows it.
        """
        from .host import require_viewer
        from .layers import RunLayers
        from .worker import Worker

        if threading.current_thread() is not threading.main_thread():
            raise RuntimeError("A viewer belongs to the main thread. Call stream from there.")
        self._viewer = require_viewer(viewer)
        request = request.snapshot()
        self._had_window = has_window(self._viewer)
        self._layers = RunLayers(self._viewer, request, layer_per_step, side_by_side)
        self._worker, self._on_change = Worker(request), on_change
        self._space: ScaleSpace | None = None
        self._outcome: ScaleSpace | None = None  # before any sharpening
        self._reword = reword
        self._error: BaseException | None = None
        self._warnings: list[str] = []
        self._was_continued = self._is_abandoned = self._is_polling = False
        self._state: str
        self._timer: Any = None  # a QTimer, if there is a Qt application
        self._start(None)

    def __repr__(self) -> str:
        mode = self._worker.request.settings.mode
        return f"<run: {mode}, {self._state}, {len(self._space or ())} steps>"

    @property
    def state(self) -> str:
        """Whether the run is going, or how it has ended.

        Returns
        -------
        {"running", "paused", "finished", "cancelled", "failed"}

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> run.state
        'running'
        >>> space = run.wait()
        >>> run.state
        'finished'
        """
        return self._state

    @property
    def space(self) -> ScaleSpace | None:
        """The scale space of the steps so far.

        Returns
        -------
        ScaleSpace or None
            None before the first step. Until the run has finished, `result` is the latest iterate.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> run.wait() is run.space
        True
        """
        return self._space

    @property
    def status(self) -> RunStatus:
        """The run's progress, notes, warnings and error, as the widgets show them.

        Returns
        -------
        RunStatus
            A snapshot, which does not change as the run goes on.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> space = run.wait()
        >>> run.status.is_active, run.status.progress.done
        (False, 2)
        """
        return RunStatus(
            is_active=self._is_active,
            can_continue=self._can_continue,
            was_continued=self._was_continued,
            has_layers=not self._layers.are_deleted,
            progress=self._worker.latest,
            notes=tuple(self._worker.notes),
            warnings=tuple(self._warnings),
            error=self._error,
            summary=self._layers.summary,
        )

    def wait(self, timeout: float | None = None) -> ScaleSpace | None:
        """Block until the run ends, while keeping the viewer responsive.

        Parameters
        ----------
        timeout : float, optional
            The longest time to wait, in seconds. By default there is no limit.

        Returns
        -------
        ScaleSpace or None
            The same as `space`. It is None if the run was cancelled before its first step.

        Raises
        ------
        TimeoutError
            If the run has not ended after `timeout` seconds. It is not cancelled.
        RuntimeError
            If the run is paused and there is no timeout, so that the call would never return.
        Exception
            The run's own error, if it failed.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> run.wait(timeout=600).iterates.shape
        (2, 4, 8)
        """
        from qtpy.QtCore import QCoreApplication

        deadline = None if timeout is None else time.monotonic() + timeout
        while self._is_active:
            if deadline is not None and time.monotonic() > deadline:
                raise TimeoutError(f"The run is still {self._state} after {timeout} s.")
            if deadline is None and self._state == "paused":
                raise RuntimeError("The run is paused, and would never end. Call resume first.")
            self._worker.join(_POLL_SECONDS)
            if QCoreApplication.instance() is not None:
                QCoreApplication.processEvents()
            self._poll()
        if self._error is not None:
            raise self._error
        return self._space

    def pause(self) -> None:
        """Hold the run, even in the middle of a step, until `resume` is called.

        This does nothing unless the state is "running".

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> run.pause()
        >>> run.state
        'paused'
        >>> run.resume()
        >>> space = run.wait()
        """
        if self._state == "running":
            self._worker.pause()
            self._state = "paused"

    def resume(self) -> None:
        """Let a paused run go on.

        This does nothing unless the state is "paused".

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> run.pause()
        >>> run.resume()
        >>> run.state
        'running'
        >>> space = run.wait()
        """
        if self._state == "paused":
            self._worker.resume()
            self._state = "running"

    def cancel(self) -> None:
        """End the run, even in the middle of a step. The finished steps are kept.

        This returns at once. The state becomes "cancelled" shortly afterwards, unless the run
        finishes first; `wait` waits for either.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=9999)
        >>> run.cancel()
        >>> space = run.wait()
        >>> run.state
        'cancelled'
        """
        self._worker.cancel()
        self.resume()
        if self._is_active and self._worker.is_preparing:
            # There is nothing to keep, so do not wait until a large input has been read.
            self._worker.events.append(("detached", None))

    def sharpen(self, amount: float) -> None:
        """Make a finished run's result smoother or sharper, without solving again.

        This replaces `space`, and updates the result's layer. Calls do not accumulate: each starts
        from the result that the run gave.

        Parameters
        ----------
        amount : float
            From -1 to 1, where 0 is the run's own result. A negative amount moves it towards
            earlier iterates, by up to three steps. A positive one moves it towards the last
            iterate, or for denoising towards the input.

        Raises
        ------
        RuntimeError
            If the state is not "finished".
        ValueError
            If `amount` is out of range, or the run kept no iterates.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> run.wait().result[0].round().astype(int)
        array([0, 0, 0, 0, 8, 8, 8, 8])
        >>> run.sharpen(-1)
        >>> run.space.result[0].round().astype(int)
        array([2, 2, 2, 2, 6, 6, 6, 6])
        """
        if self._state != "finished" or self._outcome is None:
            raise RuntimeError("The run has no result yet. Call wait first.")
        if not -1 <= amount <= 1:
            raise ValueError(f"amount must be between -1 and 1, not {amount}.")
        self._space = self._outcome._with_sharpness(amount) if amount else self._outcome
        for _ in self._layers.put_result(self._space):
            pass

    def more(self, steps: int = 1) -> "RunHandle":
        """Continue a run that has ended by further steps, in the background.

        Parameters
        ----------
        steps : int, optional
            The number of steps to add.

        Returns
        -------
        RunHandle
            This handle, so that `wait` can be chained.

        Raises
        ------
        RuntimeError
            If the run is still running or paused.
        TypeError
            If `steps` is not a whole number.
        ValueError
            If `steps` is below 1 or too large, or the solver's state is gone: the run was made in
            blocks or kept no steps, ended before its first step, or its layers were deleted.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from napari.components import ViewerModel
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
        >>> len(run.wait())
        2
        >>> len(run.more(3).wait())
        5
        """
        steps = whole_number("steps", steps, 1)
        if self._is_active:
            raise RuntimeError("The run is still going. Call wait first.")
        if not self._can_continue:
            raise ValueError(
                "This run has no state to go on from: it ran in blocks or kept no steps, ended "
                "before its first step, or its layers are gone. Start a new one with more steps."
            )
        assert self._space is not None
        total, growth = len(self._space) + steps, self._space.settings["growth"]
        # Constructing the settings raises if that many steps are too many.
        dataclasses.replace(self._worker.request.settings, steps=total, growth=growth)
        self._was_continued = True
        self._start(total)
        return self

    @property
    def _is_active(self) -> bool:
        return self._state in ("running", "paused")

    @property
    def _can_continue(self) -> bool:
        return bool(self._space and self._worker.can_continue and not self._layers.are_deleted)

    def _start(self, total: int | None) -> None:
        """Start the worker and the timer that polls it.

        `total` is the number of steps to reach, or None for the planned number.
        """
        from qtpy.QtCore import QCoreApplication, QTimer

        self._state, self._error = "running", None
        self._event_handler = self._handle_events()
        _active.add(self)
        if QCoreApplication.instance() is not None:
            self._timer = QTimer()
            self._timer.timeout.connect(self._poll)
            self._timer.start(round(1000 * _POLL_SECONDS))
        self._worker.start(total)

    def _abandon(self) -> None:
        """Cancel the run, and stop updating the viewer."""
        self._is_abandoned = True
        self.cancel()

    def _poll(self) -> None:
        """Handle the worker's pending events, for about one frame's time at most."""
        if self._is_polling or not self._is_active:  # adding a layer may process Qt's events
            return
        self._is_polling = True
        try:
            self._check_viewer()
            deadline = time.monotonic() + _POLL_SECONDS
            while next(self._event_handler, False) and time.monotonic() < deadline:
                pass
        finally:
            self._is_polling = False
        self._on_change()

    def _check_viewer(self) -> None:
        """Abandon the run if the window was closed, or all of the run's layers were deleted."""
        from napari.utils import notifications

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
        events = self._worker.events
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
        from napari.utils import notifications

        self._warnings.append(message)
        if len(self._warnings) <= _MAX_NOTIFICATIONS and not self._is_abandoned:
            notifications.show_warning(self._reword(message))

    def _display(self, space: ScaleSpace, is_outcome: bool) -> Iterator[bool]:
        """Update the layers with `space`, yielding between layers. An error fails the run."""
        self._space = space
        if is_outcome:
            pieces = self._layers.show_outcome(space, go_to_chosen=self._outcome is None)
            self._outcome = space
        else:
            pieces = self._layers.show_steps(space, self._worker.latest.total)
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
        from napari.utils import notifications

        if state == "detached":
            state = "cancelled"
        else:
            self._worker.join()
        self._state, self._error = "failed" if error else state, error
        self._layers.set_live(False)
        if self._timer is not None:
            self._timer.stop()
            self._timer.timeout.disconnect()
        if self._is_abandoned:
            self._worker.drop_state()
        _active.discard(self)
        if error is not None:
            notifications.show_error(self._reword(one_line(error)))
