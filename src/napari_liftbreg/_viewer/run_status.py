"""The public snapshots of a background run's progress and status."""

from typing import NamedTuple


class RunProgress(NamedTuple):
    phase: str = "preparing"
    gap: float | None = None
    done: int = 0
    total: int = 0
    unit: str = "step"
    seconds_left: float | None = None


class RunStatus(NamedTuple):
    """How a run is doing."""

    is_active: bool
    can_continue: bool
    was_continued: bool
    has_layers: bool
    progress: RunProgress
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    error: BaseException | None
    summary: str
