"""One job of the command: reading its input files, running the mode, and writing the output."""

import argparse
import dataclasses
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._files.exporting import check_fits, write_image
from .._files.reading import open_image, read_image
from .._files.writing import replacing
from .._images.source import Source
from .._iteration.mode import Mode
from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._runtime.errors import one_line
from .._runtime.monitor import NullListener, listening, note
from .targets import is_unfinished

# The steps of an image with more values would take a gigabyte, so they go through a store.
_STORE_THRESHOLD = 8_000_000


class Target(NamedTuple):
    """The path and format of a job's output, and the flags that say what to write there."""

    path: Path
    kind: str
    flags: argparse.Namespace


class OutputWriteError(OSError):
    """The run has finished but its output could not be written. It is kept in a store."""


def read_inputs(
    mode: Mode, paths: Sequence[Path], pick: str | None, z: Sequence[float] | None
) -> list[Source]:
    """Read one image for each of the mode's inputs from a job's files.

    Several files may be the slices of one stack, and one MPO file may hold both views of a pair.
    `pick` selects an image in a file that holds several. With the slices' positions `z`, their
    files stay in the order given.
    """
    if mode.inputs[0].from_files and len(paths) > 1:
        return [open_image(list(paths), mode.inputs[0].name, z, pick)]
    sources = [read_image(path, pick) for path in paths]
    if len(sources) == len(mode.inputs):
        return sources
    (whole,) = sources
    if whole.geometry.axis_labels[:1] != ("view",):
        names = " and ".join(one.name.upper() for one in mode.inputs)
        raise ValueError(f"{mode.name} needs pairs of {names}, or an MPO file that holds both.")
    return [Source(view, whole.geometry.without(0)) for view in whole.data[: len(mode.inputs)]]


def _write(space: ScaleSpace, request: Request, target: Target) -> None:
    """Report any figures about the result, and write the store or image that was asked for."""
    path, kind, flags = target
    extras = {extra.role: extra for extra in request.options.extras(space)}
    for extra in extras.values():
        if extra.summary:
            note(extra.summary)
    if kind == "zarr":
        space.save(path, overwrite=flags.overwrite)
    elif role := request.options.instead_of_result():
        write_image(path, space._picture(extras[role].data), kind)
    else:
        write_image(path, space._picture_for_export(flags.what, flags.dtype), kind)


def _write_or_keep_run(
    space: ScaleSpace, request: Request, target: Target, store: Path | None
) -> None:
    """Write the output.

    If that fails, keep the run in a store and raise `OutputWriteError`. `store` is the one that
    already holds the run, or None to save it to a temporary folder.
    """
    try:
        _write(space, request, target)
    except Exception as error:
        if store is None:
            store = Path(tempfile.mkdtemp(prefix="liftbreg-")) / f"{target.path.stem}.zarr"
            space.save(store)
        raise OutputWriteError(
            f"{target.path} could not be written ({one_line(error)}). The run is kept in {store}"
        ) from error


def _run_into_store(request: Request, store: Path) -> ScaleSpace:
    """Run the request block by block, writing into the Zarr store at `store`."""
    where: dict[str, Any] = {"store": store}
    options = dataclasses.replace(request.options, **where)
    return dataclasses.replace(request, options=options).complete()


def _needs_store(request: Request, target: Target) -> bool:
    """Return whether the job should run block by block into a store, and not in memory.

    That is so for a large image, an unfinished run that is resumed, a remote scheduler, and a lazy
    or block-wise run whose output is a store anyway.
    """
    if request.mode.run_in_blocks is None:
        return False
    image, is_remote = request.inputs[0], "scheduler" in request.options.given()
    is_large = image.data.size >= _STORE_THRESHOLD or is_unfinished(target.path)
    return is_large or is_remote or (target.kind == "zarr" and (image.is_lazy or request.in_blocks))


def _run_via_temporary_store(request: Request, target: Target) -> None:
    """Run into a temporary store beside the target, and export the image from there.

    The store is removed afterwards, unless the export failed.
    """
    target.path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(".partial", f".{target.path.stem}.", target.path.parent))
    store, is_kept = scratch / "run.zarr", False
    try:
        _write_or_keep_run(_run_into_store(request, store), request, target, store)
    except OutputWriteError:
        is_kept = True
        raise
    finally:
        if not is_kept:
            shutil.rmtree(scratch, ignore_errors=True)


def run(request: Request, target: Target) -> None:
    """Check that the target's format can hold the output, then run the request and write it."""
    path, kind, flags = target
    with listening(NullListener()):
        layout = request.mode.layout(*request.inputs, request.settings)
    check_fits(kind, layout, flags.what in ("iterates", "differences"))
    if not _needs_store(request, target):
        _write_or_keep_run(request.complete(), request, target, None)
    elif kind != "zarr":
        _run_via_temporary_store(request, target)
    elif flags.overwrite and path.exists():
        with replacing(path) as draft:
            _run_into_store(request, draft)
    else:
        _run_into_store(request, path)
