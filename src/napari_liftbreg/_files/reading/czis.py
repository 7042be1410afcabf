"""Reading Zeiss's CZI files, through Zeiss's own library pylibCZIrw."""

import functools
import math
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..._images.geometry import Measure, geometry_of, measure_of
from ..._images.source import Source
from ..._runtime.monitor import warn
from .common import cut_off_error, import_reader, select_image, warn_of_missing_planes
from .planes import Planes
from .values import linear_lut

# The label of each dimension besides the scene and the plane's own two, in the order of our axes.
_LABELS = {
    "B": "block",
    "V": "view",
    "I": "illumination",
    "R": "rotation",
    "H": "phase",
    "T": "t",
    "C": "c",
    "Z": "z",
}
_TYPES = {"Gray8": "u1", "Bgr24": "u1", "Gray16": "u2", "Bgr48": "u2"}  # any other is float
_IMAGE = "Metadata/Information/Image"


class _Tile(NamedTuple):
    """One stored piece of a plane at full resolution, in the pixels of the whole document."""

    coordinates: dict[str, int]
    top: int
    left: int
    bottom: int
    right: int
    pixel_type: str


class _Scene:
    """The tiles of one scene, sorted into planes."""

    def __init__(self, tiles: list[_Tile], number: int | None) -> None:
        self._number = number
        found = {a: sorted({tile.coordinates.get(a, 0) for tile in tiles}) for a in _LABELS}
        # A slice or a frame that is missing between others keeps its place.
        found |= {a: list(range(found[a][0], found[a][-1] + 1)) for a in "TZ"}
        self.coordinates = found
        self.axes = [axis for axis in _LABELS if len(found[axis]) > 1]
        self.counts = tuple(len(found[axis]) for axis in self.axes)
        self._top, self._left = min(one.top for one in tiles), min(one.left for one in tiles)
        self._bottom, self._right = max(t.bottom for t in tiles), max(t.right for t in tiles)
        self.planes: dict[tuple[int, ...], list[_Tile]] = {}
        for tile in tiles:
            key = tuple(tile.coordinates.get(axis, 0) for axis in self.axes)
            self.planes.setdefault(key, []).append(tile)
        types = {tile.pixel_type for tile in tiles}
        self.is_rgb = any(name.startswith("Bgr") for name in types)
        self.shape = (self._bottom - self._top, self._right - self._left, *[3] * self.is_rgb)
        self.has_gaps = len(self.planes) < math.prod(self.counts) or not all(
            map(self._is_covered, self.planes.values())
        )
        self.dtype = np.result_type(*(_TYPES.get(one, "f4") for one in types))

    def _is_covered(self, tiles: list[_Tile]) -> bool:
        """Return whether the tiles leave no gap, tested on the grid of their edges."""
        rows = sorted({self._top, self._bottom, *(y for t in tiles for y in (t.top, t.bottom))})
        columns = sorted({self._left, self._right, *(x for t in tiles for x in (t.left, t.right))})
        cells = np.zeros((len(rows) - 1, len(columns) - 1), bool)
        for tile in tiles:
            down = slice(*np.searchsorted(rows, (tile.top, tile.bottom)))
            cells[down, slice(*np.searchsorted(columns, (tile.left, tile.right)))] = True
        return bool(cells.all())

    def read(self, file: Any, index: tuple[int, ...], window: tuple[slice, ...]) -> np.ndarray:
        """Read a window of one plane, with its tiles put together, and NaN where there is none."""
        key = tuple(self.coordinates[axis][k] for axis, k in zip(self.axes, index, strict=True))
        top, left = self._top + window[0].start, self._left + window[1].start
        height, width = (part.stop - part.start for part in window[:2])
        tiles = self.planes.get(key, [])
        pixels = np.zeros((height, width, 1))
        if tiles:
            pixels = file.read(
                roi=(left, top, width, height),
                plane=tiles[0].coordinates,
                scene=self._number,
                pixel_type=tiles[0].pixel_type,
            )[..., ::-1]  # the file has blue first
        if self.has_gaps:
            is_covered = np.zeros((height, width, 1), bool)
            for tile in tiles:
                rows = slice(max(tile.top - top, 0), max(tile.bottom - top, 0))
                is_covered[rows, max(tile.left - left, 0) : max(tile.right - left, 0)] = True
            pixels = np.where(is_covered, pixels, np.float32("nan"))
        if not self.is_rgb:
            return pixels[..., 0]
        return np.broadcast_to(pixels, (height, width, 3))[..., window[2]]


def _tiles_of(file: Any) -> list[_Tile]:
    """List the tiles of a file, without those of its pyramids."""
    tiles = []

    def add(_: int, info: Any) -> bool:
        box = info.logicalRect
        edges = box.y, box.x, box.y + box.h, box.x + box.w
        tiles.append(_Tile(info.coordinate.to_dict(), *edges, info.pixelType.name))
        return True

    file.enumerate_subblocks_subset(add, only_layer0=True)
    return tiles


def _measures(root: ElementTree.Element, scene: _Scene) -> dict[str, Measure | None]:
    """Return the pixel sizes, and the positions of the slices and of the frames from the first.

    An uneven list of positions counts first, then the stated scaling, then an even list, and last
    the interval that was planned.
    """
    measures: dict[str, Measure | None] = {
        one.get("Id", "").lower(): Measure(1e6 * float(one.findtext("Value") or 0), "um")
        for one in root.iterfind("Metadata/Scaling/Items/Distance")
        if one.get("Id") in ("X", "Y") or (one.get("Id") == "Z" and "Z" in scene.axes)
    }
    for axis, unit in (("Z", "um"), ("T", "s")):
        where, numbers = f"{_IMAGE}/Dimensions/{axis}/Positions", scene.coordinates[axis]
        offsets = np.array(root.findtext(f"{where}/List/Offsets", "").split(), float)
        step = float(root.findtext(f"{where}/Interval/Increment") or 0)
        listed = None
        if numbers[-1] < len(offsets):
            listed = measure_of(offsets[numbers] - offsets[numbers[0]], unit)
        scaling = measures.get(axis.lower())
        is_uneven = listed and listed.positions
        if is_uneven:
            measures[axis.lower()] = listed
        elif not (scaling and scaling.size) and axis in scene.axes:
            measures[axis.lower()] = listed or Measure(step, unit)
    return measures


def _time_stamps(path: Path, numbers: list[int]) -> Measure | None:
    """Return the frames' times from the file's attachment, which pylibCZIrw does not read."""
    with import_reader("czifile", path).CziFile(str(path)) as file:
        for attachment in file.attachments() if file.header.attachment_directory_position else ():
            if attachment.attachment_entry.name == "TimeStamps":
                times = np.asarray(attachment.data(), float)
                if numbers[-1] < len(times):
                    return measure_of(times[numbers] - times[numbers[0]], "s")
    return None


def _channels(root: ElementTree.Element, scene: _Scene) -> dict[str, Any]:
    """Return the names and the lookup tables of the channels, as fields of an `Appearance`."""
    listed, numbers = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel"), scene.coordinates["C"]
    if scene.is_rgb or numbers[-1] >= len(listed):
        return {}
    names = tuple(listed[k].get("Name", "") for k in numbers)
    colours = [listed[k].findtext("Color", "")[-6:] for k in numbers]  # written as #AARRGGBB
    tables = tuple(linear_lut(list(bytes.fromhex(one))) for one in colours if len(one) == 6)
    return {
        "channel_names": names if all(names) else (),
        "tables": tables if len(tables) == len(numbers) else (),
    }


def _open(path: Path) -> Any:
    return import_reader("pylibCZIrw.czi", path).open_czi(str(path))


def _require_all_tiles(path: Path, tiles: list[_Tile]) -> None:
    """Raise if the last tile cannot be read, and say then how many are lost."""

    def is_lost(file: Any, tile: _Tile) -> bool:
        try:
            file.read(roi=(tile.left, tile.top, 1, 1), plane=tile.coordinates)
        except RuntimeError:
            return True
        return False

    with _open(path) as file:
        if is_lost(file, tiles[-1]):
            lost = sum(is_lost(file, tile) for tile in tiles)
            raise cut_off_error(path, f"{lost} of {len(tiles)} planes or tiles cannot be read")


def read_czi(path: Path, pick: str | None, lazy: bool) -> Source:
    """Read one scene of a CZI file. A mosaic is put together, with missing data between tiles."""
    try:
        with _open(path) as file:
            tiles, root = _tiles_of(file), ElementTree.fromstring(file.raw_metadata)
    except (RuntimeError, ElementTree.ParseError) as error:
        raise cut_off_error(path, f"its list of planes cannot be read ({error})") from error
    if not tiles:
        raise ValueError(f"{path} holds no image at full resolution.")
    _require_all_tiles(path, tiles)
    numbers = sorted({tile.coordinates.get("S", 0) for tile in tiles})
    scenes = root.iterfind(f"{_IMAGE}/Dimensions/S/Scenes/Scene")
    names = {one.get("Index"): one.get("Name") for one in scenes}
    number = numbers[select_image(path, [names.get(str(k)) or f"scene {k}" for k in numbers], pick)]
    own = [tile for tile in tiles if tile.coordinates.get("S", 0) == number]
    scene = _Scene(own, number if len(numbers) > 1 else None)
    if missing := math.prod(scene.counts) - len(scene.planes):
        warn_of_missing_planes(path, missing, math.prod(scene.counts))
    for axis, what in (("Z", "slices"), ("T", "frames")):
        # The description counts over all scenes, of which one may rightly have fewer.
        found = len({tile.coordinates.get(axis, 0) for tile in tiles})
        if found < (described := int(root.findtext(f"{_IMAGE}/Size{axis}") or 0)):
            warn(f"{path} is incomplete: it holds {found} of {described} {what}.")
    dtype = np.float32 if scene.has_gaps else scene.dtype
    planes = Planes(
        path, functools.partial(_open, path), scene.read, scene.counts, scene.shape, dtype
    )
    labels = [*(_LABELS[axis] for axis in scene.axes), "y", "x"]
    measures = _measures(root, scene)
    if "T" in scene.axes and not getattr(measures["t"], "size", 0):
        measures["t"] = _time_stamps(path, scene.coordinates["T"])
    geometry = geometry_of(labels, measures, scene.is_rgb)
    geometry = geometry.looking(dtype=scene.dtype.name, **_channels(root, scene))
    return Source(planes.as_array(lazy, in_tiles=True), geometry)
