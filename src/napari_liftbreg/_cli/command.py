"""The entry point of the command, which turns the arguments into jobs and runs them in turn."""

import argparse
import codecs
import functools
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._files.reading import read_image
from .._files.writing import as_path
from .._images.layout import MOST_COLOURS
from .._iteration.mode import Mode
from .._iteration.request import Request
from .._runtime.errors import one_line
from .._runtime.monitor import NullListener, listening
from .._runtime.progress_bar import terminal_progress
from . import stereo_demo
from .job import Target, read_inputs, run
from .parser import COMMANDS, make_parser, with_flags, with_lists_joined
from .targets import check_output, outputs_for

_PLAIN = {"σ": "sigma", "×": "x", "…": "...", "≤": "<=", "≥": ">="}


def _plainly(error: Any) -> tuple[str, int]:
    """Replace the characters of an encoding error by ASCII, as a codec error handler."""
    return "".join(_PLAIN.get(c, "?") for c in error.object[error.start : error.end]), error.end


def _survive_any_console() -> None:
    """Make stdout and stderr substitute characters that they cannot encode, rather than fail."""
    codecs.register_error("liftbreg", _plainly)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="liftbreg")


def _is_one_slice(path: Path) -> bool:
    """Return whether the file holds a single 2-D image and not a stack. False if unreadable."""
    with suppress(ValueError, OSError), listening(NullListener()):
        source = read_image(path)
        return (
            sum(size > MOST_COLOURS for size in source.shape) <= 2
            and source.geometry.axis_for("z") is None
        )
    return False


def _groups(mode: Mode, paths: list[Path]) -> list[list[Path]]:
    """Split the input paths into one list of files for each job.

    Single slices together form one stack, if the mode takes one. A file that comes alone, or an MPO
    file, must hold all of the mode's inputs.
    """
    size = len(mode.inputs)
    if mode.inputs[0].from_files and len(paths) > 1 and _is_one_slice(paths[0]):
        return [paths]
    if len(paths) == 1 or all(path.suffix.lower() == ".mpo" for path in paths):
        return [[path] for path in paths]
    if len(paths) % size:
        names = " and ".join(one.name.upper() for one in mode.inputs)
        raise ValueError(f"{mode.name} needs pairs of {names}, but the inputs number {len(paths)}.")
    return [paths[start : start + size] for start in range(0, len(paths), size)]


def _plan(flags: argparse.Namespace) -> tuple[list[tuple[list[Path], Target]], dict[str, Any]]:
    """Check the flags, and return each job's input files and target, and the runs' keywords.

    An error raised here concerns the whole command, and not one of its inputs.
    """
    mode = COMMANDS[flags.mode]
    keywords, options = mode.settings.parse(vars(flags)), mode.options.parse(vars(flags))
    for name, declared in mode.options.declarations().items():
        if declared.kind.form == "image" and name in options:
            options[name] = read_image(Path(options[name]))
    mode.settings(**keywords)
    as_path(flags.output)
    groups, instead = _groups(mode, flags.inputs), mode.options(**options).instead_of_result()
    paths, kind = outputs_for([group[0] for group in groups], Path(flags.output), flags.format)
    if instead and kind == "zarr":
        raise ValueError(f"--{instead} needs an image as the output, such as .tif.")
    if flags.what == "differences" and flags.dtype == "input":
        raise ValueError("The differences have signs and fractions. Leave out --dtype.")
    targets = [Target(path, kind, flags) for path in paths]
    return list(zip(groups, targets, strict=True)), keywords | options


def _line(mode: Mode, file: Path, kind: str, message: str) -> str:
    """Format a note, warning or error about `file` as one line, with keywords as flags."""
    where = "" if str(file) in message else f"{file}: "
    return f"liftbreg: {kind}: {where}{with_flags(message, mode)}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default those of the process, and return its status.

    The status is 0 on success, 1 if any job failed, and 130 after an interruption. A wrong command
    raises SystemExit with status 2.
    """
    _survive_any_console()
    parser = make_parser()
    flags = parser.parse_args(with_lists_joined(sys.argv[1:] if arguments is None else arguments))
    if flags.mode == "demo":
        stereo_demo.run(flags.folder, flags.headless)
        return 0
    mode, failures = COMMANDS[flags.mode], 0
    try:
        jobs, keywords = _plan(flags)
    except (ValueError, TypeError, OSError) as error:
        parser.exit(2, f"liftbreg: error: {with_flags(one_line(error), mode)}\n")
    for inputs, target in jobs:
        as_line = functools.partial(_line, mode, inputs[0])
        try:
            check_output(target.path, target.kind, flags.inputs, flags.overwrite)
            with terminal_progress(inputs[0].name, as_line):
                sources = read_inputs(mode, inputs, flags.series)
                run(Request.from_call(mode, sources, keywords), target)
            print(target.path, flush=True)
        except KeyboardInterrupt:
            print("liftbreg: interrupted", file=sys.stderr)
            return 130
        except Exception as error:  # whatever went wrong, the other files go on
            print(as_line("error", one_line(error)), file=sys.stderr)
            failures += 1
    return int(failures > 0)
