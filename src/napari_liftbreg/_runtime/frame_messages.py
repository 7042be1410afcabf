"""Keeping the notes and warnings of a long batch few, by merging those that are alike."""

import re
from collections.abc import Callable

from .monitor import Forwarder, listening, note, warn

_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
# A merged message names so many of its frames.
_NAMED_FRAMES = 4


class _Collector(Forwarder):
    """Holds back each frame's notes and warnings, grouped by their wording without the figures."""

    def __init__(self) -> None:
        super().__init__()
        self.frame = 0
        self.groups: dict[tuple[Callable[[str], None], str], dict[int, str]] = {}

    def note(self, message: str) -> None:
        self._keep(note, message)

    def warning(self, message: str) -> None:
        self._keep(warn, message)

    def _keep(self, send: Callable[[str], None], message: str) -> None:
        group = self.groups.setdefault((send, _NUMBER.sub("#", message)), {})
        group.setdefault(self.frame, message)


def _merged(messages: dict[int, str], frames: int) -> str:
    """Return the first frame's message, and name the frames that have one like it."""
    (first, message), *others = messages.items()
    if len(messages) == frames:
        is_same = len(set(messages.values())) == 1
        return message if is_same else f"{message} (Frame {first}; each frame has its own figures.)"
    if not others:
        return f"{message} (Frame {first}.)"
    named = ", ".join(str(frame) for frame, _ in others[: _NAMED_FRAMES - 1])
    rest = f" and {len(messages) - _NAMED_FRAMES} more" * (len(messages) > _NAMED_FRAMES)
    return f"{message} (Frame {first}; likewise {named}{rest}.)"


def for_each_frame[Result](work: Callable[[int], Result], frames: int) -> list[Result]:
    """Return `work(frame)` for each frame, and then pass on one message of each kind."""
    if frames == 1:
        return [work(0)]
    collector, results = _Collector(), []
    with listening(collector):
        for frame in range(frames):
            collector.frame = frame
            results.append(work(frame))
    for (send, _), messages in collector.groups.items():
        send(_merged(messages, frames))
    return results
