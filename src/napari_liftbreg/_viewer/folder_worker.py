"""Running a mode on every file of a folder, in the background. It does not use Qt."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._files.exporting import format_of
from .._files.reading.values import CONVERTED
from .._iteration.mode import Mode
from .._iteration.request import Request
from .._jobs.inputs import jobs_in_folder, left_out_of, read_inputs
from .._jobs.job import Target, run
from .._jobs.targets import check_output, output_paths
from .._jobs.view_names import NAMING_RULE
from .._runtime.errors import one_line
from .._runtime.monitor import report
from .worker import Worker


class FolderRules(NamedTuple):
    """What a widget does in a folder, beyond writing each input's result."""

    role: str = "result"  # the image that is written under the input's name
    others: Mapping[str, str] = {}  # the roles of the images beside it, and their files' words
    doubtful_notes: Sequence[str] = ()  # a line of the report with any of these words is a warning
    # Gives a job's own keywords from its first file. It is called on the worker's thread.
    keywords_for: Callable[[Path], Mapping[str, Any]] = lambda _: {}


class FolderTask(NamedTuple):
    """What to do to a folder."""

    mode: Mode
    folder: Path
    output: Path
    make_request: Callable[..., Request]  # is called on the worker's thread
    rules: FolderRules
    sharpness: float
    settings: Sequence[str]  # what the form gives every job, in its words


def _output_names(inputs: Sequence[Path]) -> list[str]:
    """Name each output after its input. Only those of one name are told apart by more than that."""
    namesakes: dict[str, list[Path]] = {}
    for path in inputs:
        namesakes.setdefault(path.stem.casefold(), []).append(path)
    names = {
        path: output.name
        for paths in namesakes.values()
        for path, output in zip(paths, output_paths(paths, Path(), "tif")[0], strict=True)
    }
    # Of a.tif and a.png, the first keeps its name and the second becomes a.png.tif.
    return [names[path].replace(".tif.tif", ".tif") for path in inputs]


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
        """Drop the reports of automatic choices, which would be many, but for the doubtful ones."""
        if any(words in message for words in (CONVERTED, *self.task.rules.doubtful_notes)):
            self.warning(message)

    def warning(self, message: str) -> None:
        self.warnings.append((self.current, message))

    def _do(self, inputs: list[Path], path: Path) -> None:
        """Run one job. No file is ever replaced."""
        task, rules, kind = self.task, self.task.rules, format_of(path) or "tif"
        stem = path.name[: -len(kind) - 1]
        others = tuple(
            (role, path.with_name(f"{stem} {word}.{kind}")) for role, word in rules.others.items()
        )
        for one in (path, *(other for _, other in others)):
            if one.exists():
                raise FileExistsError(f"{one} exists already, and is kept. Choose an empty folder.")
            check_output(one, kind, inputs, overwrite=False)
        views = sum(one.is_image for one in task.mode.inputs)
        if len(inputs) < views and inputs[0].suffix.lower() != ".mpo":
            raise ValueError(f"It has no partner. {NAMING_RULE}")
        sources = read_inputs(task.mode, inputs, pick=None, z=None)
        request = task.make_request(sources, **rules.keywords_for(inputs[0]))
        dtype = task.mode.space._usual_dtype(rules.role)
        target = Target(path, kind, rules.role, dtype, sharpness=task.sharpness, others=others)
        if unit := run(request, target):
            self.units.append((self.current, unit))

    def _compute(self, total: int | None) -> None:
        task = self.task
        jobs = jobs_in_folder(task.mode, task.folder, task.output)
        if not jobs:
            raise ValueError(f"The folder {task.folder} holds no images.")
        names = _output_names([inputs[0] for inputs in jobs])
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
