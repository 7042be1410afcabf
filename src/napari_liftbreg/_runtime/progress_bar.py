"""A progress bar for runs that nobody else listens to."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .monitor import Listener, is_heard, listening


class _Bar(Listener):
    def __init__(self, bar: tqdm, line_prefix: Callable[[str], str] | None) -> None:
        self._bar, self._line_prefix = bar, line_prefix

    def activity(self, phase: str, gap: float | None) -> None:
        self._bar.set_postfix_str(phase if gap is None else f"gap {gap:.1e}", refresh=False)
        self._bar.update(0)

    def progress(self, done: int, total: int, unit: str) -> None:
        self._bar.total, self._bar.unit = total, unit
        self._bar.update(done - self._bar.n)

    def note(self, message: str) -> None:
        if self._line_prefix is not None:
            self._bar.write(self._line_prefix("note") + message, file=sys.stderr)

    def warning(self, message: str) -> None:
        if self._line_prefix is None:
            super().warning(message)
        else:
            self._bar.write(self._line_prefix("warning") + message, file=sys.stderr)


class _Tqdm(tqdm):
    monitor_interval = 0  # the monitor thread would outlive the run


@contextmanager
def terminal_progress(
    title: str, line_prefix: Callable[[str], str] | None = None
) -> Iterator[None]:
    """Show a bar once a run has taken a second, and only on a terminal.

    With a `line_prefix` for each kind, notes and warnings are printed as lines.
    """
    if is_heard():
        yield
        return
    bar = _Tqdm(desc=title, delay=1, leave=False, disable=None, miniters=0)
    with bar, listening(_Bar(bar, line_prefix)):
        yield
