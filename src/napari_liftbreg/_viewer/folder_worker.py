"""Running a mode on every file of a folder, in the background. It does not use Qt."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._iteration.mode import Mode
from .._iteration.request import Request
from .._jobs.inputs import jobs_in_folder, left_out_of, read_inputs
from .._jobs.job import Target, run
from .._jobs.targets import check_output, output_paths
from .._jobs.view_names import NAMING_RULE
from .._modes.surface.choosing import TWO_LAYERS
from .._runtime.errors import one_line
from .._runtime.monitor import report
from .worker import Worker


class FolderTask(NamedTuple):
    """What to do to a folder."""

    mode: Mode
    folder: Path
    output: Path
    make_request: Callable[..., Request]  # is called on the worker's thread
    other_roles: Sequence[str] = ()  # the images to write beside each result
    sharpness: float = 0.0
    role: str = "result"  # the image that is written under the input's name
    keywords: Mapping[str, Any] = {}  # what the form gives every job


class FolderWorker(Worker):
    """Writes a TIFF for each input in a folder. A bad input is recorded, and the rest go on."""

    def __init__(self, task: FolderTask) -> None:
        super().__init__()
        self.task = task
        self.count = 0  # of the inputs, once they are known
        self.current = ""
        self.written: list[Path] = []
        self.failures: list[tuple[str, str]] = []  # the input's name, and the cause
        self.left_out: list[str] = []
        self.warnings: list[tuple[str, str]] = []
        self.units: list[tuple[str, str]] = []  # the input's name, and the unit of its map's values

    @property
    def done(self) -> int:
        return len(self.written) + len(self.failures)

    def note(self, message: str) -> None:
        """Drop the reports of automatic choices, which would be many, but for one between layers.

        That could fall on another tissue in each file.
        """
        if TWO_LAYERS in message and "layer" not in self.task.keywords:
            self.warning(message)

    def warning(self, message: str) -> None:
        self.warnings.append((self.current, message))

    def _own_calibration(self, view: Path) -> dict[str, Path]:
        """Return the keyword for a calibration file beside a view, if it is named as the form's."""
        given = self.task.keywords.get("calibration")
        own = given and view.with_name(Path(given).name)
        return {"calibration": own} if own and own.is_file() else {}

    def _do(self, inputs: list[Path], path: Path) -> None:
        """Run one job. No file is ever replaced."""
        task = self.task
        words = [(role, "height" if role == "result" else role) for role in task.other_roles]
        others = tuple((role, path.with_stem(f"{path.stem} {word}")) for role, word in words)
        for one in (path, *(other for _, other in others)):
            if one.exists():
                raise FileExistsError(f"{one} exists already, and is kept. Choose an empty folder.")
            check_output(one, "tif", inputs, overwrite=False)
        if len(inputs) == 1 and task.mode.name == "stereo" and inputs[0].suffix.lower() != ".mpo":
            raise ValueError(f"It has no partner. {NAMING_RULE}")
        sources = read_inputs(task.mode, inputs, None, None)
        request = task.make_request(sources, **self._own_calibration(inputs[0]))
        dtype = task.mode.space._usual_dtype(task.role)
        target = Target(path, "tif", task.role, dtype, sharpness=task.sharpness, others=others)
        if unit := run(request, target):
            self.units.append((self.current, unit))

    def _compute(self, total: int | None) -> None:
        task = self.task
        jobs = jobs_in_folder(task.mode, task.folder, task.output)
        if not jobs:
            raise ValueError(f"The folder {task.folder} holds no images.")
        names, _ = output_paths([inputs[0] for inputs in jobs], Path(), "tif")
        self.count = len(jobs)
        left_out = left_out_of(task.folder, task.output, jobs)
        self.left_out = [str(path.relative_to(task.folder)) for path in left_out]
        for inputs, name in zip(jobs, names, strict=True):
            own = inputs[0]
            self.current = own.name if own == task.folder else str(own.relative_to(task.folder))
            report("reading")
            try:
                self._do(inputs, task.output / name)
                self.written.append(task.output / name)
            except Exception as error:  # whatever went wrong, the other files go on
                self.failures.append((self.current, one_line(error)))
