"""Respelling file names whose numbers are not plain counts, so that they sort and label rightly."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

# Micro-Manager 1 writes the frame, the channel's name and the slice, and marks none of them.
MICRO_MANAGER = re.compile(r"img_([0-9]{9})_(.*)_([0-9]{3,})\.tif")
# A date and a time of day to the second or finer, such as 20240301_101556 or 2024-03-01 10.15.56.
_TIME_STAMP = re.compile(
    r"(?<![0-9])(?:19|20)[0-9]{2}[-_.]?(?:0[1-9]|1[0-2])[-_.]?[0-3][0-9](?P<mark> at |[-_ T]?)"
    r"[0-2][0-9][-_.:h]?[0-5][0-9][-_.:m]?[0-5][0-9](?:[.,]?[0-9]+)?"
)
# A camera's name for a picture: four characters, and a count that begins again after 9999.
_CAMERA = re.compile(r"([A-Za-z_]{4}|DSC0)([0-9]{4})(\.\w+)")
_LAST_COUNT = 9999


class Respelling(NamedTuple):
    """Names that stand in for those of files, in the same order."""

    names: list[str]
    channels: tuple[str, ...] = ()  # the names of those that are numbered from 0
    is_ranked: bool = False  # a number tells only the order, so no gap can be seen in it


def natural_key(name: str) -> list[int | str]:
    """Return a sort key that compares the numbers in a name by value, so 2 precedes 10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if k % 2 else part.casefold() for k, part in enumerate(parts)]


def _matches(pattern: re.Pattern[str], names: Sequence[str], whole: bool) -> list[re.Match[str]]:
    """Return the match in each name, or none unless all have one."""
    found = [one for one in map(pattern.fullmatch if whole else pattern.search, names) if one]
    return found if len(found) == len(names) else []


def _without_time_stamps(stamps: list[re.Match[str]]) -> Respelling:
    """Replace each stamp by its rank, or drop it if the other numbers give the same order."""
    times = [re.sub("[^0-9]", "", one[0]) for one in stamps]
    around = [(one.string[: one.start()], one.string[one.end() :]) for one in stamps]
    rest = [f"{before}#{after}" for before, after in around]
    pairs = sorted(zip(times, map(natural_key, rest), strict=True))
    if all(one[1] < later[1] for one, later in itertools.pairwise(pairs)):
        return Respelling(rest)
    rank = {time: k for k, time in enumerate(sorted(set(times)))}
    word = " t" if stamps[0]["mark"] == "T" else ""  # ISO's T marks time, as it does in t01
    names = [f"{a}{word}{rank[time]}_{b}" for (a, b), time in zip(around, times, strict=True)]
    return Respelling(names, is_ranked=len(rank) > 1)


def respell(names: Sequence[str]) -> Respelling:
    """Respell names that all follow a known scheme. Any others stay as they are."""
    if found := _matches(MICRO_MANAGER, names, whole=True):
        channels = sorted({one[2] for one in found}, key=natural_key)
        marked = [f"t{one[1]}_c{channels.index(one[2])}_z{one[3]}" for one in found]
        return Respelling(marked, tuple(channels) if len(channels) > 1 else ())
    if found := _matches(_TIME_STAMP, names, whole=False):
        return _without_time_stamps(found)
    found = _matches(_CAMERA, names, whole=True)
    counts = [int(one[2]) for one in found]
    if {1, _LAST_COUNT} <= set(counts) and len(counts) < _LAST_COUNT / 2:
        turn = _LAST_COUNT + (0 in counts)
        counts = [count + turn * (count < _LAST_COUNT / 2) for count in counts]
        return Respelling([f"{one[1]}{k}{one[3]}" for one, k in zip(found, counts, strict=True)])
    return Respelling(list(names))
