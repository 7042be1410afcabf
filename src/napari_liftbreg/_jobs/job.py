"""One job: running a request, and writing its output."""

import dataclasses
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from .._files.exporting import check_fits, write_image
from .._files.writing import replacing
from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._runtime.errors import one_line
from .._runtime.monitor import NullListener, listening, note
from .pictures import picture_of
from .targets import is_unfinished

# The steps of an image with more values would take a gigabyte, so they go through a store.
_STORE_THRESHOLD = 8_000_000


class Target(NamedTuple):
    """The path and format of a job's output, and what to write there."""

    path: Path
    kind: str
    what: str = "result"
    dtype: str = "float32"
    overwrite: bool = False
    sharpness: float = 0.0
    # Further images to write in the same format: the role and the path of each.
    others: tuple[tuple[str, Path], ...] = ()


class OutputWriteError(OSError):
    """The run has finished but its output could not be written. It is kept in a store."""


def _write(space: ScaleSpace, request: Request, target: Target) -> None:
    """Report any figures about the result, and write the store or image that was asked for."""
    path, kind = target[:2]
    space = request.options.recorded_in(space)._with_sharpness(target.sharpness)
    extras = {extra.role: extra for extra in request.options.extras(space)}
    for extra in extras.values():
        if extra.summary:
            note(extra.summary)
    if kind == "zarr":
        space.save(path, overwrite=target.overwrite)
    elif role := request.options.instead_of_result():
        write_image(path, picture_of(space, extras, role, "float32"), kind)
    else:
        write_image(path, space._picture_for_export(target.what, target.dtype), kind)
    for role, other in target.others:
        write_image(other, picture_of(space, extras, role, target.dtype), kind)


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


def run(request: Request, target: Target) -> str:
    """Check that the target's format can hold the output, then run the request and write it.

    It returns the unit of a map's values. That is empty for an image in the input's units.
    """
    path, kind = target[:2]
    with listening(NullListener()):
        layout = request.mode.layout(*request.inputs, request.settings)
    check_fits(kind, layout, target.what in ("iterates", "differences"))
    if not _needs_store(request, target):
        space = request.complete()
        _write_or_keep_run(space, request, target, None)
        return space._quantity[1] if space._quantity else ""
    if kind != "zarr":
        _run_via_temporary_store(request, target)
    elif target.overwrite and path.exists():
        with replacing(path) as draft:
            _run_into_store(request, draft)
    else:
        _run_into_store(request, path)
    return ""
