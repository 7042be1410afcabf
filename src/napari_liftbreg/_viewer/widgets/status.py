"""Composing the status text that a widget shows for its runs."""

import html
from collections.abc import Callable, Sequence

import numpy as np

from ..._runtime.errors import one_line
from ..handle import RunHandle
from ..run_status import RunProgress

_PHASES = {
    "compiling": "Compiling the solver, which takes a moment on first use…",
    "reading": "Reading the image…",
    "preparing": "Preparing…",
    "matching": "Matching the views…",
    "refining": "Refining the result…",
    "checking": "Checking what the store already holds…",
}
_MAX_WARNINGS = 3


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _describe_activity(progress: RunProgress) -> str:
    """Describe what a running run is doing: its phase, or its step, gap and remaining time."""
    if progress.phase in _PHASES:
        return _PHASES[progress.phase]
    parts = [
        f"{progress.unit.capitalize()} {min(progress.done + 1, progress.total)} of {progress.total}"
    ]
    if progress.gap is not None:
        parts.append(f"gap {progress.gap:.1e}")
    if progress.seconds_left is not None:
        parts.append(f"about {_duration(progress.seconds_left)} left")
    return ", ".join(parts) if progress.total else _PHASES["preparing"]


def _describe_outcome(handle: RunHandle) -> str:
    """Describe how a run has ended, and how many steps it has."""
    space = handle.space
    count = f"{len(space or ())} step{'s' * (len(space or ()) != 1)}"
    if handle.state != "finished" or space is None:
        return f"{handle.state.capitalize()}" + (f"; {count} kept." if space else ".")
    text = f"Finished: {count}. Step {space.chosen + 1} is recommended." if space else "Finished."
    return f"{text} {handle.status.summary}".strip()


def problem_text(message: str, colour: str = "#e8685a") -> str:
    """Return a message as coloured rich text, by default in the red of errors."""
    return f'<span style="color: {colour}">{html.escape(message, quote=False)}</span>'


def _status_lines(handle: RunHandle, reword: Callable[[str], str]) -> list[str]:
    """Return one run's lines of rich text: its state, its notes, any error, and its warnings.

    Warnings about the iteration limit are merged into one line.
    """
    progress, space = handle.status.progress, handle.space
    if handle.status.is_active:
        paused = f"Paused after {progress.done} of {progress.total} {progress.unit}s."
        lines = [_describe_activity(progress) if handle.state == "running" else paused]
    else:
        lines = [html.escape(_describe_outcome(handle), quote=False)]
    lines += [html.escape(note, quote=False) for note in handle.status.notes]
    if handle.status.error is not None:
        lines.append(problem_text(reword(one_line(handle.status.error))))
    notes = [note for note in handle.status.warnings if "iteration limit" not in note][
        :_MAX_WARNINGS
    ]
    if space is not None and not space.converged.all():
        steps = ", ".join(map(str, np.flatnonzero(~space.converged) + 1))
        notes.append(f"Not converged: step {steps} reached the iteration limit. Raise it, or tol.")
    return lines + [problem_text(reword(note), "#d99a2b") for note in notes]


def status_text(
    handle: RunHandle, earlier: Sequence[RunHandle], reword: Callable[[str], str]
) -> str:
    """Return the rich text for the current run, followed by the earlier ones of the same batch."""
    return "<br>".join(line for one in (handle, *earlier) for line in _status_lines(one, reword))
