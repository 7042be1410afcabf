"""Finding out from their names which files form a stack, along which axes and in what order."""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.monitor import note, warn
from .name_schemes import MICRO_MANAGER, natural_key, respell

# These split a name into text and numbers. In 1.2.3, a date or a time, no dot is a decimal point.
_WHOLE = re.compile(r"([-+]?[0-9]+)")
_DECIMAL = re.compile(r"([-+]?(?:(?<![0-9][.,])(?<![0-9])[0-9]+[.,][0-9]+(?![.,]?[0-9])|[0-9]+))")
_NON_IMAGE_SUFFIXES = ".txt", ".xml", ".json", ".csv", ".md", ".log", ".ini", ".db", ".xmp", ".mdoc"
# The axis that a number stands for, by the word before it.
_LABELS = {
    **dict.fromkeys(("z", "zs", "slice", "plane", "pln", "focus", "depth", "section"), "z"),
    **dict.fromkeys(("t", "time", "timepoint", "tp", "frame", "sk"), "t"),
    **dict.fromkeys(("c", "ch", "chan", "channel", "w", "wave", "wavelength", "band"), "c"),
    **dict.fromkeys(("view", "angle", "cam", "camera"), "view"),
    **dict.fromkeys(("pos", "position", "site", "field", "fov", "xy", "scene"), "position"),
    **{word: word for word in ("well", "tile", "row", "col", "column")},
}
# These words stand for a slice in some programs, and for a site, field or view in others.
_DOUBTFUL_WORDS = "s", "p", "f", "m", "v", "series"
# A well of a plate, such as B07, which cannot be told from a letter and a slice's number.
_WELL = re.compile(r"(?<![A-Za-z0-9])[A-H](?:0[1-9]|1[0-9]|2[0-4])(?![A-Za-z0-9])")
# Numbers without a name that fill more than this share of a grid are a grid with files missing.
_MIN_GRID_SHARE = 0.75
_SHORTEST_WAVE, _LONGEST_WAVE = 340, 1100  # that microscopes use, in nanometres
_MAX_SHOWN = 12


class Arrangement(NamedTuple):
    """Files in C order along the axes of a stack, and a sentence that tells the user so."""

    files: list[Path]
    axes: dict[str, int]  # the length of each, by its label
    summary: str
    is_consecutive: bool = False  # the slices are numbered in steps of 1
    channels: tuple[str, ...] = ()  # their names, where the files' names tell them


class _Field(NamedTuple):
    """A number that varies among the names: the word before it, and its value in each name."""

    word: str
    label: str | None
    values: tuple[float, ...]

    @property
    def levels(self) -> list[float]:
        return sorted(set(self.values))

    def __str__(self) -> str:
        name, levels = f"'{self.word}'" if self.word else "a bare number", self.levels
        return f"{name} from {levels[0]:.15g} to {levels[-1]:.15g} ({len(levels)} values)"


def _natural_key(path: Path) -> list[Any]:
    return natural_key(path.name)


def _pattern(name: str, number: re.Pattern[str] = _DECIMAL) -> tuple[str, ...]:
    """Return the text around the numbers in a name."""
    return tuple(number.split(name.casefold())[::2])


def _groups(files: Sequence[Path]) -> list[list[Path]]:
    """Group the files whose names differ only in their numbers, with the largest group first."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path in sorted(files, key=_natural_key):
        pattern = () if MICRO_MANAGER.fullmatch(path.name) else _pattern(path.name)
        groups.setdefault(pattern, []).append(path)
    return sorted(groups.values(), key=len, reverse=True)


def has_series(files: Sequence[Path]) -> bool:
    """Return whether any of the files' names differ only in their numbers."""
    return len(_groups(files)[0]) > 1


def _may_belong(path: Path, files: Sequence[Path]) -> bool:
    """Return whether a file is named as a further slice, but for its ending or a lacking number.

    The latter is how a file manager names the first of a.png, a (1).png and a (2).png.
    """
    stems = {one.stem.casefold() for one in files}
    if _pattern(path.stem) == _pattern(files[0].stem):
        return path.stem.casefold() not in stems
    return any(f"{path.stem} ({k})".casefold() in stems for k in (1, 2))


def image_files(folder: Path) -> list[Path]:
    """Return the files in `folder` that are neither hidden nor text."""
    return [
        path
        for path in folder.iterdir()
        if path.is_file() and path.name[0] != "." and path.suffix.lower() not in _NON_IMAGE_SUFFIXES
    ]


def series_of(path: Path) -> list[Path]:
    """Return the images beside a file whose names differ from its own only in their numbers."""
    return next((group for group in _groups(image_files(path.parent)) if path in group), [])


def strays_among(files: Sequence[Path]) -> list[Path]:
    """Return the files that are named unlike most others, if most form one series."""
    series, *others = _groups(files)
    return [path for group in others for path in group] if 2 * len(series) > len(files) else []


def slice_files(folder: Path) -> list[Path]:
    """Return the files in `folder` that form a stack.

    They are the largest group of names that differ only in their numbers. A tie is an error, and
    any other group is reported as left out.
    """
    found = image_files(folder)
    if not found:
        raise ValueError(f"The folder {folder} holds no images.")
    files, *others = _groups(found)
    names = ", ".join(group[0].name for group in others[:5])
    if others and len(others[0]) == len(files):
        raise ValueError(
            f"The folder {folder} is not one stack of numbered slices: beside {files[0].name} "
            f"it has {names}. Name the files, or give each stack a folder."
        )
    if others:
        is_doubtful = len(others[0]) > 1 or any(_may_belong(one[0], files) for one in others)
        say = warn if is_doubtful else note
        say(f"The {len(files)} files like {files[0].name} are the stack, and not {names}.")
    return files


def _are_wavelengths(values: Sequence[float], text_after: str) -> bool:
    """Return whether numbers are nanometres of light, and not the even steps of a stage."""
    steps = np.diff(sorted(set(values)))
    is_light = min(values) >= _SHORTEST_WAVE and max(values) <= _LONGEST_WAVE
    is_even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=0.02)
    return is_light and not is_even and text_after.lstrip(" _").startswith("nm")


def _fields(names: Sequence[str], number: re.Pattern[str] = _DECIMAL) -> list[_Field]:
    """Return the numbers that vary among names of one pattern.

    A hyphen is a minus sign only if some names lack it. A dot or a comma is a decimal point unless
    that makes two spellings equal, as 1.1 and 1.10.
    """
    columns = list(zip(*(number.split(name.casefold()) for name in names), strict=True))
    words = [re.split(r"[^a-z]", texts[0].rstrip(" _-=.(#["))[-1] for texts in columns[:-1:2]]
    fields = []
    for word, spellings, after in zip(words, columns[1::2], columns[2::2], strict=True):
        texts = [text.replace(",", ".") for text in spellings]
        is_signed = not all(text.startswith("-") for text in texts)
        values = tuple(float(text) if is_signed else abs(float(text)) for text in texts)
        is_misread = len(set(values)) < len(set(texts)) and all("." in text for text in texts)
        if is_misread and number is _DECIMAL:
            return _fields(names, _WHOLE)
        # Beside a "ch", a "c" is the column of a plate.
        label = "column" if word == "c" and "ch" in words else _LABELS.get(word)
        if label is None and _are_wavelengths(values, after[0]):
            label = "c"
        if len(set(values)) > 1:
            fields.append(_Field(word, label, values))
    return fields


def _independent(fields: list[_Field]) -> list[_Field]:
    """Of numbers that always change together, keep the first that has a label, or the first."""
    kept: list[_Field] = []
    for field in sorted(fields, key=lambda one: one.label is None):
        pairs = ((one, len(set(zip(one.values, field.values, strict=True)))) for one in kept)
        if not any(count == len(one.levels) == len(field.levels) for one, count in pairs):
            kept.append(field)
    return [field for field in fields if any(field is one for one in kept)]


def names_slices(files: Sequence[Path]) -> bool:
    """Return whether a word in the files' names says that a number counts slices."""
    names = respell([path.name for path in files])[0]
    return len(set(map(_pattern, names))) == 1 and any(one.label == "z" for one in _fields(names))


def _is_grid(fields: list[_Field], count: int) -> bool:
    """Return whether `count` files have each combination of the fields' values exactly once."""
    combinations = len(set(zip(*(field.values for field in fields), strict=True)))
    return combinations == count == math.prod(len(field.levels) for field in fields)


def _refusal(files: Sequence[Path], fields: Sequence[_Field], problem: str) -> ValueError:
    """Return the error for names that give no one stack, which shows what they number."""
    return ValueError(
        f"The {len(files)} files like {files[0]} are not one stack: {problem}. Their names number "
        f"{', and '.join(map(str, fields)) or 'nothing'}. Name the files of one stack, give it a "
        "folder, or mark the numbers as in z01_c1_t1."
    )


def _grid_problem(fields: list[_Field]) -> str:
    """Say why the fields' values form no complete grid."""
    found = set(zip(*(field.values for field in fields), strict=True))
    if not (missing := math.prod(len(field.levels) for field in fields) - len(found)):
        return "several have the same numbers"
    first = next(one for one in itertools.product(*(f.levels for f in fields)) if one not in found)
    example = " ".join(f"{f.word}{value:.15g}" for f, value in zip(fields, first, strict=True))
    return f"{missing} of {missing + len(found)} combinations are missing, such as {example}"


def _labels(files: Sequence[Path], fields: list[_Field]) -> list[str]:
    """Return the axis label of each field.

    The only number without a known word counts the slices, unless another does. Then it is a batch.
    """
    known = [field.label for field in fields if field.label]
    unknown = [field for field in fields if not field.label]
    if len(set(known)) < len(known) or ("z" not in known and len(unknown) > 1):
        raise _refusal(files, fields, "it is not clear which number counts the slices")
    if "z" in known or not unknown:
        spare = (f"series {k}" if k else "series" for k in itertools.count())
        return [field.label or next(spare) for field in fields]
    if known and unknown[0].word in _DOUBTFUL_WORDS:
        warn(
            f"In the files like {files[0].name}, {unknown[0]} is taken to count the slices. If it "
            "counts sites, write it as 'site'."
        )
    return [field.label or "z" for field in fields]


def _warn_of_wells(files: Sequence[Path], field: _Field, label: str) -> None:
    """Warn if a number that is taken for slices or channels is written as a plate's wells are."""
    if label in ("z", "c") and all(
        f"{field.word.upper()}{value:02.0f}" in _WELL.findall(path.stem)
        for path, value in zip(files, field.values, strict=True)
    ):
        warn(
            f"In the files like {files[0].name}, {field} is taken to count the "
            f"{'slices' if label == 'z' else 'channels'}. If it counts wells, write it as 'well'."
        )


def _along_z(files: Sequence[Path], order: str) -> Arrangement:
    """Make each file a slice, in the order in which they come."""
    names = [path.name for path in files]
    shown = names if len(names) <= _MAX_SHOWN else [*names[:3], "…", *names[-2:]]
    summary = f"Files: {len(files)} slices {order}: {', '.join(shown)}."
    return Arrangement(list(files), {"z": len(files)}, summary)


def _arrange_grid(files: Sequence[Path], fields: list[_Field], as_listed: bool) -> Arrangement:
    """Give each field an axis. With `as_listed`, the slices keep the order of their first files."""
    labels, ranks = _labels(files, fields), []
    for label, field in zip(labels, fields, strict=True):
        levels = list(dict.fromkeys(field.values)) if as_listed and label == "z" else field.levels
        rank = {value: k for k, value in enumerate(levels)}
        ranks.append([rank[value] for value in field.values])
        _warn_of_wells(files, field, label)
        steps = np.diff(field.levels)
        if label in ("z", "t") and not as_listed and not np.allclose(steps, steps[0], rtol=0.02):
            warn(f"The numbers of the files like {files[0].name} have gaps. Is a slice missing?")
    ordered = [files[k] for k in np.lexsort(ranks[::-1])]
    named = dict(zip(labels, fields, strict=True))
    is_consecutive = "z" in named and set(np.diff(named["z"].levels)) == {1} and not as_listed
    if labels == ["z"]:
        summary = _along_z(ordered, "in the order of their numbers").summary
    else:
        axes = "; ".join(f"{label} is {field}" for label, field in named.items())
        order = " The slices are in the order of the list." * as_listed
        summary = (
            f"Files: {len(files)} from {ordered[0].name} to {ordered[-1].name}; {axes}.{order}"
        )
    sizes = {label: len(field.levels) for label, field in named.items()}
    return Arrangement(ordered, sizes, summary, is_consecutive)


def _as_listed(files: Sequence[Path], names: list[str], z: Sequence[float]) -> Arrangement:
    """Keep the listed order, and warn if it looks like an accident of a shell or a folder."""

    def is_monotonic(values: Sequence[float]) -> bool:
        return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())

    fields = _independent(_fields(names)) if len(set(map(_pattern, names))) == 1 else []
    if len(fields) == 1 and is_monotonic(z) and not is_monotonic(fields[0].values):
        warn(
            "The files get the positions in z in the order in which they are listed, and that is "
            "not the order of their numbers. Check the list: a shell puts 10 before 2."
        )
    return _along_z(files, "in the order of the list")


def _arrange_unlike(files: Sequence[Path]) -> Arrangement:
    """Put files whose names follow no one pattern in natural order, unless they are two stacks."""
    groups = _groups(files)
    numbers = [{tuple(_DECIMAL.findall(path.name)) for path in group} for group in groups[:2]]
    if len(groups) > 1 and len(numbers[0] & numbers[1]) > 1:
        found = ", ".join(f"{len(group)} like {group[0].name}" for group in groups[:5])
        raise ValueError(
            f"The files are not one stack, but several: {found}. Name the files of one, or give "
            "z with a position for each file."
        )
    ordered = sorted(files, key=_natural_key)
    if ordered != list(files):
        warn(
            "The files are sorted by their names, and not taken as listed. Give z to keep the list."
        )
    elif not any(_DECIMAL.search(path.stem) for path in files):
        warn(
            f"The names of the files like {files[0].name} have no numbers, and they are taken as "
            "slices. Give z if they are, or number them as in cell_c1 if they are channels."
        )
    return _along_z(ordered, "in the order of their names")


def arrange(files: Sequence[Path], z: Sequence[float] | None = None) -> Arrangement:
    """Arrange files along the axes that their names number, or raise if those are not clear.

    The first of these cases that fits decides:

    1. `z` has a position for each file: they are the slices, as listed.
    2. The names follow several patterns: they are slices in natural order, or two stacks.
    3. The varying numbers, or the labelled ones alone, form a complete grid: each is an axis. With
       `z`, the slices stay in the order of the list.
    4. A number is labelled, or the grid is nearly complete: files are missing, which is an error.
    5. The numbers are parts of one count, such as a time of day: the files are slices in its order.

    Where files of one name lie in several folders, the folders' names count too. Names of a known
    scheme, such as time stamps, are respelled first.
    """
    names = [path.name for path in files]
    if len(set(names)) < len(names):
        names = [f"{path.parent.name}/{path.name}" for path in files]
    names, channels, is_ranked = respell(names)
    if z is not None and len(z) == len(files):
        return _as_listed(files, names, z)
    if len(set(map(_pattern, names))) > 1:
        return _arrange_unlike(files)
    every = _fields(names)
    fields = _independent(every)
    labelled = [field for field in fields if field.label]
    # Beside a complete set of labelled numbers, a running count or a time of day means nothing.
    for candidates in (fields, labelled):
        if candidates and _is_grid(candidates, len(files)):
            grid = _arrange_grid(files, candidates, z is not None)
            is_counted = not is_ranked or any(field.label == "z" for field in candidates)
            return grid._replace(
                summary=grid.summary + f" The channels are {', '.join(channels)}." * bool(channels),
                is_consecutive=grid.is_consecutive and is_counted,
                channels=channels,
            )
    if not fields:
        return _along_z(files, "in the order of the list")
    if labelled or len(files) > _MIN_GRID_SHARE * math.prod(len(one.levels) for one in fields):
        raise _refusal(files, fields, _grid_problem(fields))
    warn(
        f"The names of the files like {files[0].name} have several numbers: "
        f"{', and '.join(map(str, fields))}. Each file is taken as a slice, in their order."
    )
    order = np.lexsort([field.values for field in every[::-1]])
    return _along_z([files[k] for k in order], "in the order of their numbers")
