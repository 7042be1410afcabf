"""Noticing that a TIFF file is cut off or damaged, where tifffile would give what is left."""

import logging
import math
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._runtime.memory import readable_shape
from ..._runtime.monitor import warn
from .common import cut_off_error, start_of_final_zeros

_LOSS = re.compile(
    "missing|zeroed|failed to read|incompletely|invalid offset|could not read|TiffTag.fromfile"
)
_USUAL_ZEROS = 20  # bytes with which a whole tag or text may end


@contextmanager
def collected_complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs about damage on this thread, so that it becomes our warning.

    Its other messages, and all from other threads or later, go to its logger's handlers as usual.
    """
    complaints: list[str] = []
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def passes(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        is_damage = record.levelno >= logging.ERROR or (
            record.levelno >= logging.WARNING and _LOSS.search(text)
        )
        if threading.get_ident() != thread or not is_damage:
            return True
        complaints.append(re.sub(r"^<[^>]*> ", "", text))
        return False

    logger.addFilter(passes)
    try:
        yield complaints
    finally:
        logger.removeFilter(passes)


def _end_of_pixels(page: Any) -> int:
    """Return the position in its file at which a page's pixels end."""
    return int(max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0))


def _described_planes(tiff: Any) -> int:
    """Return the number of planes that an ImageJ or a tifffile description promises, or 0."""
    first = tiff.pages.first
    if tags := tiff.imagej_metadata:
        counts = [tags.get(key, 1) for key in ("slices", "frames")]
        counts += [tags.get("channels", 1)] * (first.samplesperpixel == 1)
        return int(math.prod(counts) if math.prod(counts) > 1 else tags.get("images", 1))
    if shape := re.search(r'"shape": \[([0-9, ]+)\]', first.shaped_description or ""):
        return int(math.prod(map(int, shape[1].split(","))) // max(first.size, 1))
    return 0


def _next_page_position(tiff: Any) -> int:
    """Return where the last readable page says that another follows. In a whole file it is 0."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    stored = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(stored) < tiff.tiff.offsetsize:
        return int(tiff.filehandle.size)
    return int(struct.unpack(tiff.tiff.offsetformat, stored)[0])


def require_pixels(path: Path, shape: tuple[int, ...], end: int) -> None:
    """Raise if the file is shorter than `end`, where its pixels of that shape should end."""
    if (size := path.stat().st_size) < end:
        claim = f"its header claims {readable_shape(shape)} pixels"
        raise cut_off_error(path, f"{claim}, and it has {size:,} of at least {end:,} bytes")


def _refuse_zeroed_end(path: Path, tiff: Any) -> None:
    """Raise if the file ends in zeros where a page's tags or the image's description belong."""
    zeros, description = start_of_final_zeros(path), tiff.pages.first.tags.get("ImageDescription")
    end = tiff.pages.next_page_offset  # of the last page's tags
    if description is not None and "<OME" in tiff.pages.first.description[:1000]:
        end = max(end, description.valueoffset + description.count)
    elif description is not None:
        end = max(end, description.valueoffset)  # some programs pad their text with zeros
    has_no_tags = len(tiff.pages) > 1 and tiff.pages[len(tiff.pages) - 1].offset >= zeros
    if has_no_tags or end > zeros + _USUAL_ZEROS:
        raise cut_off_error(path, f"all after byte {zeros:,} of {tiff.filehandle.size:,} is zeros")


def check_complete(path: Path, tiff: Any) -> bool:
    """Raise if the file ends before its pixels do, and warn if further pages may be lost.

    It returns whether the list of pages breaks off, which explains any of tifffile's complaints.
    """
    size, count = tiff.filehandle.size, len(tiff.pages)
    if not count:
        raise cut_off_error(path, f"its first page is not within its {size:,} bytes")
    _refuse_zeroed_end(path, tiff)
    first, described = tiff.pages.first, _described_planes(tiff)
    ends = [_end_of_pixels(tiff.pages[k]) for k in sorted({0, max(count - 2, 0), count - 1})]
    whole = count - sum(end > size for end in ends)
    if first.is_final and count < described:  # the planes may follow the first without pages
        following = (size - first.dataoffsets[0]) // max(first.nbytes, 1)
        is_one_run = count == 1 or tiff.pages[1].offset >= ends[0] + first.nbytes
        whole = max(following, 0) if is_one_run else whole
    # tifffile does not follow the pages of ScanImage's classic TIFF, but counts them by its size.
    position = 0 if tiff.is_scanimage and not tiff.is_bigtiff else _next_page_position(tiff)
    if whole < described and not tiff.is_micromanager:
        if position or whole != 1 or count != 1 or not first.is_final:
            raise cut_off_error(path, f"it holds {whole} of {described} planes")
        warn(f"{path} holds 1 of {described} planes: it is cut off, or was split from a stack.")
        return True
    require_pixels(path, first.shape, max(ends))
    if not position or (position >= size and count <= described > 1):  # no pixel is lost
        return bool(position)
    loss = f"it has {size:,} bytes, and page {count + 1} should begin at byte {position:,}"
    if size - max(ends) >= first.nbytes and (position >= size or count < described):
        raise cut_off_error(path, loss)
    warn(f"{path} is cut off or damaged: {loss}. Only the {count} pages before that are used.")
    return True
