"""Sorting files into jobs, and reading a job's inputs."""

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
from .view_names import pair_files


def _is_one_slice(path: Path, pick: str | None) -> bool | None:
    """Return whether the file holds a single 2-D image and not a stack. None if unreadable."""
    with suppress(ValueError, OSError):
        shape, geometry = read_geometry(path, pick)
        return sum(size > MOST_COLOURS for size in shape) <= 2 and geometry.axis_for("z") is None
    return None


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


def _subfolders(folder: Path, skipped: Path) -> list[Path]:
    inner = [one for one in folder.iterdir() if one.is_dir() and not one.name.startswith(".")]
    return [one for one in inner if one.resolve() != skipped.resolve() and not is_store(one)]


def jobs_in_folder(mode: Mode, folder: Path, skipped: Path) -> list[list[Path]]:
    """Return the input files of each job in a folder, apart from its subfolder `skipped`.

    Each file is a job. So is each Zarr image and, for a mode that takes slices, each subfolder, or
    the folder itself if it has nothing but single slices. For a mode with two views, the files of
    the folder and of its subfolders are paired by their names.
    """
    inner = _subfolders(folder, skipped)
    if sum(one.is_image for one in mode.inputs) > 1:
        files = _in_order([file for one in (folder, *inner) for file in image_files(one)])
        return pair_files(files, folder)
    files = _in_order(image_files(folder))
    if not mode.inputs[0].from_files:
        inner = [one for one in inner if one.suffix.lower() == ".zarr"]
    elif len(files) > 1 and {_is_one_slice(one, None) for one in files} - {None} == {True}:
        files = [folder]
    return [[path] for path in (*files, *_in_order(inner))]


def left_out_of(folder: Path, skipped: Path, jobs: Sequence[Sequence[Path]]) -> list[Path]:
    """Return the image files, and the subfolders with images, of which no job takes anything."""
    taken = {path for job in jobs for path in job}
    if folder in taken:
        taken |= set(image_files(folder))
    left_out = [path for path in image_files(folder) if path not in taken]
    for inner in set(_subfolders(folder, skipped)) - taken:
        files = image_files(inner)
        rest = [path for path in files if path not in taken]
        left_out += [inner] if rest and rest == list(files) else rest
    return _in_order(left_out)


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
