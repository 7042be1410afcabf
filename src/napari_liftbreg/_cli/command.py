"""Running the command's jobs one by one."""

import argparse
import dataclasses
import functools
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._files.export import write_image
from .._files.images import read_image
from .._files.writing import replacing
from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._runtime.errors import one_line
from .._runtime.monitor import note
from .._runtime.progress_bar import terminal_progress
from .parser import COMMANDS, make_parser, with_lists_joined
from .targets import check_output, is_unfinished, outputs_for

_LARGE = 8_000_000  # values; the steps of more would take a gigabyte, so they go through a store


def _write(space: ScaleSpace, request: Request, path: Path, flags: argparse.Namespace) -> None:
    extras = {extra.role: extra for extra in request.options.extras(space)}
    for extra in extras.values():
        if extra.summary:
            note(extra.summary)
    if path.suffix.lower() == ".zarr":
        space.save(path, overwrite=flags.overwrite)
    elif role := request.options.instead_of_result():
        write_image(path, extras[role].data, space._description)
    else:
        space.export(path, flags.what, overwrite=flags.overwrite)


def _into_store(request: Request, store: Path) -> ScaleSpace:
    where: dict[str, Any] = {"store": store}
    options = dataclasses.replace(request.options, **where)
    return dataclasses.replace(request, options=options).complete()


def _needs_store(request: Request, path: Path) -> bool:
    if request.mode.run_in_blocks is None:
        return False
    image, is_zarr = request.inputs[0], path.suffix.lower() == ".zarr"
    is_large = image.data.size >= _LARGE or is_unfinished(path)
    is_remote = "scheduler" in request.options.given()
    return is_large or is_remote or (is_zarr and (image.is_lazy or request.in_blocks))


def _run(request: Request, path: Path, flags: argparse.Namespace) -> None:
    if not _needs_store(request, path):
        _write(request.complete(), request, path, flags)
    elif path.suffix.lower() != ".zarr":
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", f".{path.stem}.", path.parent) as scratch:
            _write(_into_store(request, Path(scratch) / "run.zarr"), request, path, flags)
    elif flags.overwrite and path.exists():
        with replacing(path) as draft:
            _into_store(request, draft)
    else:
        _into_store(request, path)


def _plan(flags: argparse.Namespace) -> tuple[list[tuple[list[Path], Path]], dict[str, Any]]:
    """Each job's inputs and output, and the keywords. What is wrong here is wrong for all."""
    mode, paths = COMMANDS[flags.mode], flags.inputs
    keywords, options = mode.settings.parse(vars(flags)), mode.options.parse(vars(flags))
    for name, declared in mode.options.declarations().items():
        if declared.kind.form == "image" and name in options:
            options[name] = read_image(Path(options[name]))
    mode.settings(**keywords)
    size, instead = len(mode.inputs), mode.options(**options).instead_of_result()
    if len(paths) % size:
        names = " and ".join(one.name.upper() for one in mode.inputs)
        raise ValueError(f"{mode.name} needs pairs of {names}, but the inputs number {len(paths)}.")
    outputs = outputs_for(paths[::size], flags.output, flags.format)
    suffix = outputs[0].suffix.lower()
    if instead and suffix == ".zarr":
        raise ValueError(f"--{instead} needs an output in .tif, .pfm or .npy.")
    if suffix == ".pfm" and flags.what != "result":
        raise ValueError(f"PFM holds one image, not the {flags.what}. Use .tif.")
    jobs = [(paths[k * size : (k + 1) * size], path) for k, path in enumerate(outputs)]
    return jobs, keywords | options


def main(arguments: Sequence[str] | None = None) -> int:
    parser = make_parser()
    flags = parser.parse_args(with_lists_joined(sys.argv[1:] if arguments is None else arguments))
    try:
        jobs, keywords = _plan(flags)
    except (ValueError, TypeError, OSError) as error:
        parser.exit(2, f"liftbreg: error: {one_line(error)}\n")
    mode, failures = COMMANDS[flags.mode], 0
    for inputs, path in jobs:
        try:
            check_output(path, flags.inputs, flags.overwrite)
            prefix = functools.partial("liftbreg: {1}: {0}: ".format, inputs[0])
            with terminal_progress(inputs[0].name, prefix):
                _run(Request.from_call(mode, list(map(read_image, inputs)), keywords), path, flags)
            print(path, flush=True)
        except KeyboardInterrupt:
            print("liftbreg: interrupted", file=sys.stderr)
            return 130
        except Exception as error:  # whatever went wrong, the other files go on
            text = one_line(error)
            named = any(str(one) in text for one in inputs)
            print(f"liftbreg: error: {'' if named else f'{inputs[0]}: '}{text}", file=sys.stderr)
            failures += 1
    return int(failures > 0)
