"""Sorting files into jobs, and reading a job's inputs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._files.reading import open_image, read_geometry, read_image
from .._files.reading.file_names import image_files
from .._files.reading.name_schemes import natural_key
from .._files.store import is_store
from .._images.layout import MOST_COLOURS
from .._images.source import Source
from .._iteration.mode import Mode

# How the names of a pair's views, and of the files that come with them, usually differ.
VIEW_NAMES = {"left": r"left|im0|(\b|_)l$", "right": r"right|im1|(\b|_)r$"}
NOT_A_VIEW = r"truth|disp|(\b|_)gt(\b|_)|mask"


def _is_one_slice(path: Path, pick: str | None) -> bool:
    """Return whether the file holds a single 2-D image and not a stack. False if unreadable."""
    with suppress(ValueError, OSError):
        shape, geometry = read_geometry(path, pick)
        return sum(size > MOST_COLOURS for size in shape) <= 2 and geometry.axis_for("z") is None
    return False


def group_inputs(mode: Mode, paths: list[Path], pick: str | None) -> list[list[Path]]:
    """Split the input paths into one list of files for each job.

    Single slices together form one stack, if the mode takes one. A file that comes alone, or an MPO
    file, must hold all of the mode's inputs.
    """
    size = len(mode.inputs)
    if mode.inputs[0].from_files and len(paths) > 1 and _is_one_slice(paths[0], pick):
        return [paths]
    if len(paths) == 1 or all(path.suffix.lower() == ".mpo" for path in paths):
        return [[path] for path in paths]
    if len(paths) % size:
        names = " and ".join(one.name.upper() for one in mode.inputs)
        raise ValueError(f"{mode.name} needs pairs of {names}, but the inputs number {len(paths)}.")
    return [paths[start : start + size] for start in range(0, len(paths), size)]


def _in_order(paths: Sequence[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_key(str(path)))


def _pairs(files: Sequence[Path]) -> list[list[Path]]:
    """Pair the files whose names differ only in the word for the view. Others stay alone."""
    pairs: dict[tuple[Path, str], dict[str, Path]] = {}
    for path in files:
        name = path.stem.lower()
        if not re.search(NOT_A_VIEW, name):
            side = next((side for side, hint in VIEW_NAMES.items() if re.search(hint, name)), "")
            rest = re.sub(VIEW_NAMES[side], "*", name) if side else name
            pairs.setdefault((path.parent, rest + path.suffix), {})[side] = path
    return [[views[side] for side in sorted(views)] for views in pairs.values()]


def jobs_in_folder(mode: Mode, folder: Path, skipped: Path) -> list[list[Path]]:
    """Return the input files of each job in a folder, apart from its subfolder `skipped`.

    Each file is a job. So is each Zarr image and, for a mode that takes slices, each subfolder, or
    the folder itself if it has nothing but single slices. For a mode with two views, the files of
    the folder and of its subfolders are paired by their names.
    """
    inner = [one for one in folder.iterdir() if one.is_dir() and not one.name.startswith(".")]
    inner = [one for one in inner if one.resolve() != skipped.resolve() and not is_store(one)]
    if sum(one.is_image for one in mode.inputs) > 1:
        return _pairs(_in_order([file for one in (folder, *inner) for file in image_files(one)]))
    files = _in_order(image_files(folder))
    if not mode.inputs[0].from_files:
        inner = [one for one in inner if one.suffix.lower() == ".zarr"]
    elif len(files) > 1 and all(_is_one_slice(file, None) for file in files):
        files = [folder]
    return [[path] for path in (*files, *_in_order(inner))]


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
    if len(sources) == sum(one.is_image for one in mode.inputs):
        return sources
    (whole,) = sources
    if whole.geometry.axis_labels[:1] != ("view",):
        names = " and ".join(one.name.upper() for one in mode.inputs)
        raise ValueError(f"{mode.name} needs pairs of {names}, or an MPO file that holds both.")
    return [Source(view, whole.geometry.without(0)) for view in whole.data[: len(mode.inputs)]]
