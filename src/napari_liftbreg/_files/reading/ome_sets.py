"""Telling the files of an OME-TIFF set, each of which gives the whole image, from slices."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._runtime.monitor import note, report
from .tiff_damage import collected_complaints


def own_series(tiff: Any) -> list[Any]:
    """Return the series that have planes in the open file itself, and not only in others."""
    return [
        series
        for series in tiff.series
        if any(page is not None and page.parent is tiff for page in series.pages)
    ]


def _members(path: Path, of_all_images: bool) -> list[Path]:
    """Return the files that hold the images of which `path` has a part, in their planes' order.

    With `of_all_images`, the images that it only describes count too. The list is empty for a
    file that stands alone or cannot be read.
    """
    import tifffile

    report("reading")
    try:
        with collected_complaints(), tifffile.TiffFile(path) as tiff:
            if not tiff.is_ome:
                return []
            own = [] if of_all_images else own_series(tiff)
            images = own or tiff.series  # a file may only describe its set
            pages = (page for series in images for page in series.pages if page is not None)
            names = dict.fromkeys(page.parent.filehandle.path for page in pages)
    except Exception:  # it is no TIFF, or a damaged one, which its reader will say
        return []
    members = [Path(name).resolve() for name in names]
    return [] if members == [path.resolve()] else members


def _require_whole(listed: list[Path], members: list[Path], keeps_order: bool) -> None:
    """Raise if several listed files of a set ask for anything but the set as it is."""
    given = [path.resolve() for path in listed]
    is_part = not set(given) >= set(members)
    if len(given) > 1 and (is_part or (keeps_order and given != members)):
        problem = f"only {len(given)} are listed" if is_part else "they are listed in another order"
        raise ValueError(
            f"{listed[0]} is one of an OME-TIFF set of {len(members)} files, from "
            f"{members[0].name} to {members[-1].name}, and {problem}. A set is read as a whole and "
            "in its own order: name one of its files, and give any z in that order."
        )


def one_of_each_set(
    files: Sequence[Path], pick: str | None, is_listed: bool, keeps_order: bool
) -> list[Path]:
    """Return one file for each OME-TIFF set among `files`, or none if the first is in no set.

    The first file decides, so that a folder of plain slices is not opened file by file.

    `is_listed` says that the user chose the files, and `keeps_order` that their order counts. A
    `pick` chooses among all images that a file describes, so their files are then one set.
    """
    places = {path.resolve(): path for path in files}
    firsts: list[Path] = []
    while places:
        place, path = next(iter(places.items()))
        members = _members(path, of_all_images=pick is not None)
        if not members and not firsts:
            return []
        known = {place, *members}
        listed = [places.pop(one) for one in list(places) if one in known]
        if is_listed:
            _require_whole(listed, members, keeps_order)
        leaders = [one for one in listed if members and one.resolve() == members[0]]
        firsts.append(leaders[0] if leaders else path)
    if len(firsts) < len(files):
        sets = "one OME-TIFF set" if len(firsts) == 1 else f"{len(firsts)} OME-TIFF sets"
        note(f"The {len(files)} files are {sets}, whose planes are in the order that they state.")
    return firsts
