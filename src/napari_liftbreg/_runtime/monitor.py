"""How long computations report on themselves, and where they can be stopped."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType


class LiftBregWarning(UserWarning):
    """A warning that a run's input or result is doubtful, although the run goes on.

    It is issued, for example, when the meaning of an axis had to be guessed, or when a step
    reached its iteration limit. The filters of the `warnings` module can hide it, or turn it
    into an error.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", lb.LiftBregWarning)
    ...     space = lb.denoise(np.arange(125).reshape(5, 5, 5), weight=1, steps=1)
    >>> print(caught[0].message)  # doctest: +ELLIPSIS
    The image of shape (5, 5, 5) is taken to be a 3-D volume. ...
    """


class Listener:
    """Hears a run. Its methods may block to pause the run, or raise to end it."""

    def activity(self, phase: str, gap: float | None) -> None:
        """Called at least a few times a second."""

    def progress(self, done: int, total: int, unit: str) -> None:
        """Called before the first step or block, and after each."""

    def note(self, message: str) -> None:
        """What the run has measured or chosen, in plain words."""

    def warning(self, message: str) -> None:
        warnings.warn(message, LiftBregWarning, stacklevel=_frames_in_package())


class NullListener(Listener):
    """Ignores everything. For trial runs, whose warnings the real run will repeat."""

    def warning(self, message: str) -> None:
        pass


class WarningCollector(Listener):
    """Collects the warnings in `messages`, and does not issue them."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def warning(self, message: str) -> None:
        self.messages.append(message)


class Forwarder(Listener):
    """Passes everything on to the listener that was the present one when it was made."""

    def __init__(self) -> None:
        self._outer = current_listener()

    def activity(self, phase: str, gap: float | None) -> None:
        self._outer.activity(phase, gap)

    def progress(self, done: int, total: int, unit: str) -> None:
        self._outer.progress(done, total, unit)

    def note(self, message: str) -> None:
        self._outer.note(message)

    def warning(self, message: str) -> None:
        self._outer.warning(message)


class Muted(Forwarder):
    """Drops the notes and warnings of repeated work, which can still be paused or cancelled."""

    def note(self, message: str) -> None:
        pass

    def warning(self, message: str) -> None:
        pass


def _frames_in_package() -> int:
    """The `stacklevel` that makes a warning point at the user's call."""
    package, count = str(Path(__file__).parents[1]), 0
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, count = frame.f_back, count + 1
    return count


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def current_listener() -> Listener:
    return _listener.get() or Listener()


def has_listener() -> bool:
    return _listener.get() is not None


def report(phase: str, gap: float | None = None) -> None:
    """Say what the run is doing. This is where it can be paused or cancelled."""
    current_listener().activity(phase, gap)


def note(message: str) -> None:
    current_listener().note(message)


def warn(message: str) -> None:
    current_listener().warning(message)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send all reports, notes and warnings within to this listener."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
