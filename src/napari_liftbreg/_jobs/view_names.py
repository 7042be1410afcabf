"""Telling the two views of a stereo pair, and the files that come with them, by their names."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

# The words for the two views, from the surest to the least sure.
_SIDES = (r"left", "right"), (r"(?<![a-z])l(?![a-z])", "r")
_NUMBERS = r"(?<![a-z])im0(?![0-9])", "im1"
_NAMES_A_SIDE = r"(?<![a-z])(left|right|l|r)(?![a-z])"
_COMPANION = r"(?<![a-z])((ground)?truth|disp|disparity|gt|mask)(?![a-z])"
NAMING_RULE = (
    "Its other view must have the same name, but for left and right, L and R, or im0 and im1."
)


def is_companion(name: str) -> bool:
    """Return whether a name is that of a ground truth or a mask."""
    return bool(re.search(_COMPANION, re.sub("(?<=[0-9a-z])GT", " gt", name).lower()))


def _right_names(name: str) -> Iterator[str]:
    """Yield the names that the right view could have, if this is the left one's, in lower case.

    In a name that says which side it is, im0 and im1 number the scenes and not the views.
    """
    for left, right in (*_SIDES, *[_NUMBERS] * (not re.search(_NAMES_A_SIDE, name))):
        places = list(re.finditer(left, name))
        yield from (name[: one.start()] + right + name[one.end() :] for one in reversed(places))
        if len(places) > 1:
            yield re.sub(left, right, name)


def pair_names(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the indices of the left and right views, whose names differ only in that word."""
    numbers = {name.lower(): number for number, name in enumerate(names)}
    pairs, free = [], set(numbers.values())
    for name, left in numbers.items():
        candidates = (numbers.get(one) for one in _right_names(name))
        right = next((one for one in candidates if one is not None), None)
        if right is not None and {left, right} <= free:
            pairs.append((left, right))
            free -= {left, right}
    return pairs


def pair_files(files: Sequence[Path], folder: Path) -> list[list[Path]]:
    """Return the pairs among the files of a folder, and each other file alone, in their order.

    Ground truths and masks are left out.
    """
    views = [path for path in files if not is_companion(path.stem)]
    rights = dict(pair_names([path.relative_to(folder).as_posix() for path in views]))
    return [
        [path, views[rights[number]]] if number in rights else [path]
        for number, path in enumerate(views)
        if number not in rights.values()
    ]
