"""The entry point of the command, which turns the arguments into jobs and runs them in turn."""

import argparse
import codecs
import functools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._files.exporting import check_holds_stack
from .._files.reading import read_image, split_image_path
from .._files.writing import as_path
from .._iteration.mode import Mode
from .._iteration.request import Request
from .._jobs.inputs import group_inputs, read_inputs
from .._jobs.job import Target, run
from .._jobs.targets import check_output, output_paths
from .._runtime.errors import one_line
from .._runtime.progress_bar import terminal_progress
from . import stereo_demo
from .parser import COMMANDS, join_list_arguments, keywords_to_flags, make_parser

_ASCII_SUBSTITUTES = {"σ": "sigma", "×": "x", "…": "...", "≤": "<=", "≥": ">="}


def _substitute_ascii(error: Any) -> tuple[str, int]:
    """Replace the characters of an encoding error by ASCII, as a codec error handler."""
    return "".join(
        _ASCII_SUBSTITUTES.get(c, "?") for c in error.object[error.start : error.end]
    ), error.end


def _install_encoding_fallback() -> None:
    """Make stdout and stderr substitute characters that they cannot encode, rather than fail."""
    codecs.register_error("liftbreg", _substitute_ascii)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="liftbreg")


def _plan_jobs(flags: argparse.Namespace) -> tuple[list[tuple[list[Path], Target]], dict[str, Any]]:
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
    groups = group_inputs(mode, flags.inputs, flags.series)
    extra_role = mode.options(**options).instead_of_result()
    paths, kind = output_paths([group[0] for group in groups], Path(flags.output), flags.format)
    if extra_role and kind == "zarr":
        raise ValueError(f"--{extra_role} needs an image as the output, such as .tif.")
    if flags.what == "differences" and flags.dtype == "input":
        raise ValueError("The differences have signs and fractions. Leave out --dtype.")
    if flags.what in ("iterates", "differences"):
        check_holds_stack(kind)
    if keywords.get("keep") == "result" and flags.what in ("iterates", "differences"):
        raise ValueError(f'keep="result" leaves no {flags.what} to write.')
    dtype = flags.dtype or mode.space._usual_dtype(flags.what)
    targets = [Target(path, kind, flags.what, dtype, flags.overwrite) for path in paths]
    return list(zip(groups, targets, strict=True)), keywords | options


def _format_message(mode: Mode, file: Path, kind: str, message: str) -> str:
    """Format a note, warning or error about `file` as one line, with keywords as flags."""
    where = "" if str(file) in message else f"{file}: "
    return f"liftbreg: {kind}: {where}{keywords_to_flags(message, mode)}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default those of the process, and return its status.

    The status is 0 on success, 1 if any job failed, and 130 after an interruption. A wrong command
    raises SystemExit with status 2.
    """
    _install_encoding_fallback()
    parser = make_parser()
    flags = parser.parse_args(join_list_arguments(sys.argv[1:] if arguments is None else arguments))
    if flags.mode == "demo":
        stereo_demo.run(flags.folder, flags.headless)
        return 0
    mode, failures = COMMANDS[flags.mode], 0
    try:
        jobs, keywords = _plan_jobs(flags)
    except (ValueError, TypeError, OSError) as error:
        parser.exit(2, f"liftbreg: error: {keywords_to_flags(one_line(error), mode)}\n")
    input_files = [split_image_path(path)[0] for path in flags.inputs]
    for inputs, target in jobs:
        format_message = functools.partial(_format_message, mode, inputs[0])
        try:
            check_output(target.path, target.kind, input_files, flags.overwrite)
            with terminal_progress(inputs[0].name, format_message):
                sources = read_inputs(mode, inputs, flags.series, keywords.get("z"))
                run(Request.from_call(mode, sources, keywords), target)
            print(target.path, flush=True)
        except KeyboardInterrupt:
            print("liftbreg: interrupted", file=sys.stderr)
            return 130
        except Exception as error:  # whatever went wrong, the other files go on
            print(format_message("error", one_line(error)), file=sys.stderr)
            failures += 1
    return int(failures > 0)
