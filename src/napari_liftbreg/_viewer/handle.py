"""The public handle of a run that streams into a viewer.

Importing the package must load neither napari nor Qt, so the driver is imported when it is needed.
The worker's exit handler is then registered after theirs, and runs before them.
"""

from typing import Any

from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .run_status import RunStatus

Status = RunStatus  # the name in pickles made by version 0.1.0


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

    def __init__(self, viewer: Any, request: Request, layer_per_step: bool = False) -> None:
        from .driver import RunDriver

        self._driver = RunDriver(viewer, request, layer_per_step)

    def __repr__(self) -> str:
        mode = self._driver.worker.request.settings.mode
        return f"<run: {mode}, {self.state}, {len(self.space or ())} steps>"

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
        return self._driver.state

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
        return self._driver.space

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
        return self._driver.status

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
        return self._driver.wait(timeout)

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
        self._driver.pause()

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
        self._driver.resume()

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
        self._driver.cancel()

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
        self._driver.sharpen(amount)

    def more(self, steps: int = 1) -> RunHandle:
        """Continue a run that has ended by further steps, in the background.

        The new result gets the sharpness that the present one has.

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
        self._driver.more(steps)
        return self
