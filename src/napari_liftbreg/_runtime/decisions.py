"""The report of a run's automatic choices.

Whatever is guessed for the user is announced by `decide`. The line goes to the listener at once,
and so to the widget or the terminal, and it ends up in the scale space's ``settings["report"]``.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from .monitor import Forwarder, listening, note


def decide(topic: str, choice: str, evidence: str, overrule: str, is_moot: bool = False) -> None:
    """Report one automatic choice.

    The line reads "Exposure: left as it is. The slices' histograms do not scale alike. Overrule
    with exposure=True." None of the four parts ends in a full stop. A choice `is_moot` if nothing
    was found that the setting could act on, and the line then says so.
    """
    advice = (
        f"There is nothing for {overrule} to change" if is_moot else f"Overrule with {overrule}"
    )
    note(f"{topic}: {choice}. {evidence[:1].upper()}{evidence[1:]}. {advice}.")


class _Recorder(Forwarder):
    """Passes everything on to the present listener, and keeps the notes. Repeats are dropped."""

    def __init__(self, lines: list[str]) -> None:
        super().__init__()
        self._lines = lines

    def note(self, message: str) -> None:
        if message not in self._lines:
            self._lines.append(message)
            super().note(message)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Give a list to which the lines of all choices made within are added."""
    lines: list[str] = []
    with listening(_Recorder(lines)):
        yield lines
