"""Composing the status of a run or of a folder: a line or two, and the details."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._images.units import spelled_unit
from ..._modes.surface.choosing import TWO_LAYERS
from ..._runtime.errors import one_line
from ..folder_worker import FolderWorker
from ..link import Link
from ..run_status import RunProgress
from ..styles import title_of

_PHASES = {
    "compiling": "Compiling the solver, on first use only…",
    "reading": "Reading the image…",
    "preparing": "Preparing…",
    "matching": "Matching the views…",
    "refining": "Refining the result…",
    "checking": "Checking what the store already holds…",
}
_AMBER, _RED = "#d99a2b", "#e8685a"
_LINE_LENGTH = 46  # letters that fit beside the Details button
_MAX_DETAILS = 200

Reword = Callable[[str], str]


class Status(NamedTuple):
    """What a widget says, as rich text: a line or two, and the details that it gives on request."""

    lines: Sequence[str] = ()
    details: Sequence[str] = ()
    share_done: float = 0.0


def plain_text(message: str) -> str:
    return html.escape(message, quote=False)


def problem_text(message: str, colour: str = _RED) -> str:
    """Return a message as coloured rich text, by default in the red of errors."""
    return f'<span style="color: {colour}">{plain_text(message)}</span>'


def _shortened(text: str, length: int = _LINE_LENGTH) -> str:
    short = textwrap.shorten(text, length, placeholder="…")
    return short if len(short) > length // 2 or len(text) <= length else f"{text[: length - 1]}…"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _describe_activity(progress: RunProgress) -> str:
    """Describe what a running run is doing: its phase, or its step and remaining time."""
    if progress.phase in _PHASES or not progress.total:
        return _PHASES.get(progress.phase, _PHASES["preparing"])
    number = min(progress.done + 1, progress.total)
    text = f"{progress.unit.capitalize()} {number} of {progress.total}"
    text += "" if progress.gap is None else f", gap {progress.gap:.1e}"
    left = progress.seconds_left
    return text + ("" if left is None else f", about {_duration(left)} left")


def _warnings(link: Link | None, driver: Any) -> list[str]:
    """Return one channel's warnings. Those about the iteration limit are merged into one."""
    found = [
        one for one in (driver.status.warnings if driver else ()) if "iteration limit" not in one
    ]
    if link is not None and not link.space.converged.all():
        steps = ", ".join(map(str, np.flatnonzero(~link.space.converged) + 1))
        found.append(f"Not converged: step {steps} reached the iteration limit. Raise it, or tol.")
    return found + [
        text for role, text in (link.figures if link else {}).items() if role == "warning"
    ]


def _describe_end(links: Sequence[Link], drivers: Sequence[Any]) -> str:
    """Describe how a run has ended, over all its channels."""
    states = {driver.state for driver in drivers} - {"finished"}
    if links and len(links) < (count := links[0].origin.channels):
        ending = f"{min(states).capitalize()}. " if states else ""
        return f"{ending}Only {len(links)} of {count} channels are here."
    if states:
        steps = counted(sum(len(link.space) for link in links), "step")
        return min(states).capitalize() + (f"; {steps} kept." if links else ".")
    if not links:
        return "Finished."
    word = "Finished" if drivers else "Opened" if links[0].origin.store else "Showing"
    if len(links) > 1:
        return f"{word}: {len(links)} {'channels' if links[0].origin.channels > 1 else 'images'}."
    name = title_of(links[0].space) + f" ({links[0].tag})" * bool(links[0].tag)
    return f"{word} “{_shortened(name, _LINE_LENGTH - 12)}”."


def _describe_result(link: Link) -> str:
    """Say in one line how the relief is drawn, how good the result is, or which step is best."""
    if link.view == "surface" or "error" in link.figures:
        sentence = link.figures.get("surface") or link.figures["error"]
        return (
            sentence.removeprefix("Against the ground truth, ").partition(", ")[0].rstrip(".") + "."
        )
    if choices := [line for line in link.get("report", []) if TWO_LAYERS in line]:
        return f"Of two layers, {choices[0].partition('.')[0].removeprefix('Layer: ')} is taken."
    return f"Step {link.space.chosen + 1} is recommended." * bool(len(link.space))


def run_status(channels: Sequence[tuple[Link | None, Any]], waiting: int, reword: Reword) -> Status:
    """Return the status of a whole run, from the link and the driver of each channel.

    Either may be None. `waiting` channels have not been started yet.
    """
    links = [link for link, _ in channels if link is not None]
    drivers = [driver for _, driver in channels if driver is not None]
    details: list[str] = []
    errors: list[str] = []
    warnings: list[str] = []
    for link, driver in channels:
        if link is not None and (len(channels) > 1 or link.tag):
            details.append(f"<b>{plain_text(title_of(link.space))}</b> {plain_text(link.tag)}")
        own_errors = (
            [reword(one_line(driver.status.error))] if driver and driver.status.error else []
        )
        own_warnings = list(map(reword, _warnings(link, driver)))
        notes = link.get("report", []) if link and not link.is_live else driver.status.notes
        figures = [one for role, one in (link.figures if link else {}).items() if role != "warning"]
        details += [
            *map(problem_text, own_errors),
            *(problem_text(w, _AMBER) for w in own_warnings),
        ]
        details += [plain_text(reword(line)) for line in (*figures, *notes)]
        errors, warnings = errors + own_errors, warnings + own_warnings
    active = next((driver for driver in drivers if driver.is_active), None)
    count, ended = len(channels) + waiting, sum(not driver.is_active for driver in drivers)
    if active is None:
        lines, share = [plain_text(_describe_end(links, drivers))], 1.0
    else:
        progress = active.status.progress
        paused = f"Paused after {progress.done} of {counted(progress.total, progress.unit)}."
        paused = paused if progress.total else "Paused."
        text = _describe_activity(progress) if active.state == "running" else paused
        lines = [f"Image {ended + 1} of {count}. " * (count > 1) + text]
        share = (ended + progress.done / max(progress.total, 1)) / count
    if errors:
        lines.append(problem_text(errors[0]))
    elif warnings:
        several = f"{len(warnings)} warnings. " * (len(warnings) > 1)
        lines.append(problem_text(_shortened(several + warnings[0]), _AMBER))
    if len(links) == 1 and active is None and links[0].result_steps and not errors:
        # A relief's exaggeration is said even beside a warning, in the place of the first line.
        if not warnings:
            lines.append(plain_text(_describe_result(links[0])))
        elif links[0].view == "surface":
            lines[0] = plain_text(_describe_result(links[0]))
    return Status(lines, details[:_MAX_DETAILS], share)


def folder_status(worker: FolderWorker, state: str, reword: Reword) -> Status:
    """Return the status of the work on a folder, whose details list each input that failed."""
    failures, warnings = list(worker.failures), list(worker.warnings)
    details = [problem_text(f"{name}: {reword(cause)}") for name, cause in failures]
    details += [problem_text(f"{name}: {reword(one)}", _AMBER) for name, one in warnings][
        :_MAX_DETAILS
    ]
    details.append(plain_text(f"From {worker.task.folder} to {worker.task.output}."))
    if worker.left_out:
        details.append(plain_text(f"Left out: {', '.join(worker.left_out[:_MAX_DETAILS])}."))
    given = "; ".join(worker.task.settings)
    details.append(plain_text(f"The form's settings: {given or 'the defaults'}."))
    units: dict[str, list[str]] = {}
    for name, unit in list(worker.units):
        units.setdefault(spelled_unit(unit), []).append(name)
    for unit, files in units.items():
        details.append(plain_text(f"Values in {unit}: {', '.join(files[:_MAX_DETAILS])}."))
    if worker.task.sharpness:
        details.append(f"Sharpness: {worker.task.sharpness:+g}, as in the selected run.")
    count, progress = max(worker.count, 1), worker.latest
    if state in ("running", "paused"):
        text = f"File {min(worker.done + 1, count)} of {count}: {worker.current}"
        text = "Paused. " * (state == "paused") + (text if worker.count else "Looking for images…")
    else:
        text = f"{len(worker.written)} of {worker.count} written to “{worker.task.output.name}”."
        text = "Cancelled. " * (state == "cancelled") + text
    lines = [plain_text(_shortened(text))]
    if failures:
        names = ", ".join(name for name, _ in failures)
        lines.append(problem_text(_shortened(f"{len(failures)} failed: {names}")))
    doubts = [counted(len(warnings), "warning")] * bool(warnings)
    doubts += [f"{len(worker.left_out)} left out"] * bool(worker.left_out)
    if doubts:
        lines.append(problem_text(f"{', '.join(doubts)}. See the details.", _AMBER))
    if len(units) > 1:
        lines.append(problem_text(f"The results' units differ: {', '.join(units)}.", _AMBER))
    within = progress.done / progress.total if progress.done < progress.total else 0
    return Status(lines, details, (worker.done + within) / count)
