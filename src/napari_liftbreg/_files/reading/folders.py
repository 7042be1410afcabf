"""Reading numbered files as one stack."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Measure, geometry_of, role_of_label
from ..._images.source import Source, read_floats
from ..._runtime.monitor import note, report, warn
from .common import is_large

_NUMBER = re.compile(r"([0-9]+)")
_NON_IMAGE_SUFFIXES = ".txt", ".xml", ".json", ".csv", ".md", ".log", ".ini", ".db", ".xmp"


def natural_key(path: Path) -> list[Any]:
    """Return a sort key that compares the numbers in a file name by value, so 2 precedes 10.

    Its even entries are the text between the numbers, and its odd entries the numbers.
    """
    return [
        int(part) if k % 2 else part.casefold() for k, part in enumerate(_NUMBER.split(path.name))
    ]


def slice_files(folder: Path) -> list[Path]:
    """Return the files in `folder` that form a stack, in natural order.

    They are the largest group of names that differ only in their numbers. A tie is an error, and
    any other group is reported as left out.
    """
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path in sorted(folder.iterdir(), key=natural_key):
        if (
            path.is_file()
            and path.name[0] != "."
            and path.suffix.lower() not in _NON_IMAGE_SUFFIXES
        ):
            groups.setdefault(tuple(natural_key(path)[::2]), []).append(path)
    if not groups:
        raise ValueError(f"The folder {folder} holds no images.")
    files, *others = sorted(groups.values(), key=len, reverse=True)
    names = ", ".join(group[0].name for group in others[:5])
    if others and len(others[0]) == len(files):
        raise ValueError(
            f"The folder {folder} is not one stack of numbered slices: beside {files[0].name} "
            f"it has {names}. Name the files, or give each stack a folder."
        )
    if others:
        say = warn if len(others[0]) > 1 else note
        say(f"The {len(files)} files like {files[0].name} are the stack, and not {names}.")
    return files


def _axes_from_names(files: Sequence[Path]) -> dict[str, int]:
    """Infer the labels and lengths of the stack's axes from the file names.

    Each number that varies is an axis, named by the word before it, if the numbers form a complete
    grid. Otherwise all files lie along z.
    """
    keys = list(map(natural_key, files))
    if any(key[::2] != keys[0][::2] for key in keys):
        return {"z": len(files)}
    numbers = {k: sorted({key[k] for key in keys}) for k in range(1, len(keys[0]), 2)}
    numbers = {k: values for k, values in numbers.items() if len(values) > 1}
    words = [re.split(r"[^a-z]", keys[0][k - 1].rstrip(" _-"))[-1] for k in numbers]
    labels = [role if (role := role_of_label(w)) in ("t", "c") and w != "s" else "z" for w in words]
    is_grid = list(itertools.product(*numbers.values())) == [
        tuple(key[k] for k in numbers) for key in keys
    ]
    if any(len(set(np.diff(values))) > 1 for values in numbers.values()):
        warn(f"The numbers of the files like {files[0].name} have gaps. Is a slice missing?")
    if not is_grid or len(set(labels)) < len(labels) or not labels:
        return {"z": len(files)}
    return dict(zip(labels, map(len, numbers.values()), strict=True))


def _slice(path: Path, read: Callable[[Path], Source], shape: tuple[int, ...], dtype: Any) -> Any:
    """Read one file of a stack, and check that it has the first one's shape and a fitting type.

    Pickles of lazy stacks refer to this function by name.
    """
    report("reading")
    data = read(path).data
    if tuple(data.shape) != shape or not np.can_cast(data.dtype, dtype):
        raise ValueError(
            f"{path} has shape {tuple(data.shape)} and type {data.dtype}, and the first slice "
            f"{shape} and {dtype}. The slices of a stack must be alike."
        )
    return read_floats(data, dtype) if dtype.kind == "f" else np.asarray(data, dtype)


def stack_of_files(files: Sequence[Path], read: Callable[[Path], Source]) -> Source:
    """Read each file with `read` and stack them, lazily if the stack is large.

    The pixel size and the appearance are those of the first file.
    """
    first, axes = read(files[0]), _axes_from_names(files)
    dtype = np.dtype("f4") if np.ma.is_masked(first.data) else first.data.dtype
    like = read, first.shape, dtype
    if is_large(len(files) * first.data.nbytes):
        import dask
        import dask.array as da

        pixels = da.stack(
            [da.from_delayed(dask.delayed(_slice)(f, *like), *like[1:]) for f in files]
        )
    else:
        pixels = np.stack([_slice(path, *like) for path in files])
    own = first.geometry
    inner = own.axis_labels or ("", "y", "x")[-(len(first.shape) - own.rgb) :]
    labels = ["position" if label in inner else label for label in axes]
    measures = dict(zip(inner, map(Measure, own.scale, own.units, own.translate), strict=False))
    geometry = geometry_of([*labels, *inner], measures, own.rgb)
    geometry = dataclasses.replace(geometry, appearance=own.appearance, name=files[0].parent.name)
    return Source(pixels.reshape(*axes.values(), *first.shape), geometry)
