"""A progress bar for runs that nobody else listens to."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .monitor import Listener, has_listener, listening


class _Bar(Listener):
    def __init__(self, bar: tqdm, as_line: Callable[[str, str], str] | None) -> None:
        self._bar, self._as_line = bar, as_line

    def activity(self, phase: str, gap: float | None) -> None:
        self._bar.set_postfix_str(phase if gap is None else f"gap {gap:.1e}", refresh=False)
        self._bar.update(0)

    def progress(self, done: int, total: int, unit: str) -> None:
        self._bar.total, self._bar.unit = total, unit
        self._bar.update(done - self._bar.n)

    def note(self, message: str) -> None:
        if self._as_line is not None:
            self._bar.write(self._as_line("note", message), file=sys.stderr)

    def warning(self, message: str) -> None:
        if self._as_line is None:
            super().warning(message)
        else:
            self._bar.write(self._as_line("warning", message), file=sys.stderr)


class _Tqdm(tqdm):
    monitor_interval = 0  # the monitor thread would outlive the run


@contextmanager
def terminal_progress(
    title: str, as_line: Callable[[str, str], str] | None = None
) -> Iterator[None]:
    """Show a bar once a run has taken a second, and only on a terminal.

    Notes and warnings are printed, if `as_line` makes a line of their kind and their text.
    """
    if has_listener():
        yield
        return
    bar = _Tqdm(desc=title, delay=1, leave=False, disable=None, miniters=0)
    with bar, listening(_Bar(bar, as_line)):
        yield
