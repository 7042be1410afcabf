"""The public snapshots of a background run's progress and status."""

from typing import NamedTuple


class RunProgress(NamedTuple):
    """How far a background run has come. It is the `progress` of a `RunStatus`.

    Attributes
    ----------
    phase : str
        What the run is doing, such as "preparing", "compiling", "reading" or "solving".
    gap : float or None
        The latest relative duality gap of the step that is being solved, if there is one.
    done, total : int
        The numbers of finished and of planned units. `total` is 0 until the run is planned, and
        falls if the run stops early.
    unit : str
        What is counted: "step", "block" for a run in blocks, or "frame" for one frame by frame.
    seconds_left : float or None
        An estimate of the remaining time, once a unit has been timed.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from napari.components import ViewerModel
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
    >>> space = run.wait()
    >>> progress = run.status.progress
    >>> progress.done, progress.total, progress.unit
    (2, 2, 'step')
    """

    phase: str = "preparing"
    gap: float | None = None
    done: int = 0
    total: int = 0
    unit: str = "step"
    seconds_left: float | None = None


class RunStatus(NamedTuple):
    """A snapshot of a background run, as `RunHandle.status` returns it.

    Attributes
    ----------
    is_active : bool
        Whether the run is running or paused.
    can_continue : bool
        Whether `RunHandle.more` has a state to go on from, once the run has ended.
    was_continued : bool
        Whether `RunHandle.more` has been used.
    has_layers : bool
        False once the user has deleted all of the run's layers.
    progress : RunProgress
        How far the run has come.
    notes : tuple of str
        What the run has measured or chosen, such as the noise level.
    warnings : tuple of str
        The messages that a direct call would have issued as a `LiftBregWarning`.
    error : BaseException or None
        The error, if the run has failed.
    summary : str
        Sentences that name the result's layer, and give any figures about the result.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from napari.components import ViewerModel
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> run = lb.stream("denoise", image, viewer=ViewerModel(), weight=8, growth=1, steps=2)
    >>> space = run.wait()
    >>> status = run.status
    >>> status.is_active, status.can_continue, status.warnings, status.error
    (False, True, (), None)
    """

    is_active: bool
    can_continue: bool
    was_continued: bool
    has_layers: bool
    progress: RunProgress
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    error: BaseException | None
    summary: str
