"""The work that a widget has started: the runs of one press of Run, or a folder."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.utils import notifications

from ..._runtime.errors import one_line
from ..driver import RunDriver
from ..folder_worker import FolderTask, FolderWorker
from ..link import Link
from .status import Reword, Status, folder_status, problem_text, run_status


class Runs:
    """Runs that take place in turn, such as the channels of a composite."""

    def __init__(self, starters: Sequence[Callable[[], RunDriver]]) -> None:
        """Start the first run. Each of `starters` starts or continues one."""
        self._waiting = list(starters)
        self.drivers = [self._waiting.pop(0)()]

    @property
    def is_active(self) -> bool:
        return self.drivers[-1].is_active or bool(self._waiting)

    @property
    def is_paused(self) -> bool:
        return self.drivers[-1].state == "paused"

    @property
    def links(self) -> list[Link]:
        """The links of the runs that have layers."""
        return [one.link for one in self.drivers if one.link and one.status.has_layers]

    def is_about(self, links: Sequence[Link]) -> bool:
        """Return whether these are the links of all of its runs, so that its status suits them."""
        return bool(links) and set(map(id, links)) == set(map(id, self.links))

    def poll(self) -> None:
        """Start the next run if the last has ended. None follows a run that was cancelled."""
        if self.drivers[-1].state == "cancelled":
            self._waiting.clear()
        if self._waiting and not self.drivers[-1].is_active:
            self.drivers.append(self._waiting.pop(0)())

    def toggle_pause(self) -> None:
        (self.drivers[-1].resume if self.is_paused else self.drivers[-1].pause)()

    def cancel(self) -> None:
        self._waiting.clear()
        self.drivers[-1].cancel()

    def status(self, reword: Reword) -> Status:
        return run_status([(one.link, one) for one in self.drivers], len(self._waiting), reword)


class FolderWork:
    """The work on a folder, with the same controls as `Runs`."""

    def __init__(self, task: FolderTask) -> None:
        self.worker, self.state = FolderWorker(task), "running"
        self._error: Any = None
        self.worker.start()

    @property
    def is_active(self) -> bool:
        return self.state in ("running", "paused")

    @property
    def is_paused(self) -> bool:
        return self.state == "paused"

    def poll(self) -> None:
        """Take note if the worker has ended, which is its only event, and tell of any failures."""
        if self.worker.events:
            self.state, self._error = self.worker.events.popleft()
            if failures := [f"{name}: {cause}" for name, cause in self.worker.failures]:
                notifications.show_warning("\n".join([f"{len(failures)} failed.", *failures]))

    def is_about(self, links: Sequence[Link]) -> bool:
        """Return whether its status is the one to show, as it is unless a run is selected."""
        return not links

    def toggle_pause(self) -> None:
        if self.is_active:
            (self.worker.resume if self.is_paused else self.worker.pause)()
            self.state = "running" if self.is_paused else "paused"

    def cancel(self) -> None:
        self.worker.cancel()
        self.state = "running" if self.is_paused else self.state

    def status(self, reword: Reword) -> Status:
        if self._error is not None:
            return Status([problem_text(reword(one_line(self._error)))])
        return folder_status(self.worker, self.state, reword)
