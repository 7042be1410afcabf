"""The saved form of a scale space: a Zarr group. docs/files.md describes it."""

import dataclasses
import json
import math
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import LocalStore

from .._images.geometry import Geometry
from .writing import PathLike, as_path, backup_path, refuse_existing, replacing

FORMAT_VERSION = 3
KEY = "liftbreg"
_CHUNK_PIXELS = 2**20  # a few megabytes: quick to read, and few files


class Record(NamedTuple):
    """The contents of a store: images and per-step series by name, and the header's fields."""

    images: dict[str, Any]
    series: dict[str, Any]
    settings: dict[str, Any]
    geometry: Geometry
    chosen: int
    details: dict[str, Any]
    bounds: tuple[float, ...] = ()


def _damage_error(path: Path, cause: object) -> ValueError:
    """Return the error to raise for a damaged store."""
    return ValueError(f"The store {path} is damaged ({cause}). Restore it, or run again.")


def is_store(path: Path) -> bool:
    """Return whether `path` is a Zarr group with this package's attribute, finished or not."""
    try:
        return KEY in json.loads((path / "zarr.json").read_bytes())["attributes"]
    except OSError, ValueError, KeyError, TypeError:
        return False


def is_vacant(path: Path) -> bool:
    """Return whether `path` does not exist, or is an empty folder."""
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def read_header(path: Path) -> dict[str, Any]:
    """Return the store's header, or raise if there is none or its format version is too new."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if not is_store(path):
        raise ValueError(
            f"{path} is not a saved scale space, or it is damaged: it must be a Zarr store "
            f"whose zarr.json has the attribute {KEY!r}."
        )
    header = json.loads((path / "zarr.json").read_bytes())["attributes"][KEY]
    version = header.get("format_version") if isinstance(header, dict) else None
    if not isinstance(version, int) or version < 1:
        raise _damage_error(path, "it has no format version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer napari-liftbreg; this one reads "
            f"up to {FORMAT_VERSION}. Upgrade the package."
        )
    return dict(header)


def create_array(
    group: zarr.Group, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any
) -> Any:
    """Create a compressed array in which every chunk is written, with a checksum."""
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        compressors=ZstdCodec(level=1, checksum=True),
        config={"write_empty_chunks": True},
        overwrite=True,
    )


def open_array(path: Path, name: str, mode: Any = "r") -> Any:
    """Open one array of a store, set to write even those chunks that hold only zeros."""
    # With every chunk written, a missing one is damage and not a block of zeros.
    array = zarr.open_array(str(path / name), mode=mode)
    config = dataclasses.replace(array.async_array.config, write_empty_chunks=True)
    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Choose a chunk shape of whole planes where they are small, and otherwise of tiles.

    Moving a slider in the viewer then reads little.
    """
    chunks, room = [], _CHUNK_PIXELS
    for size in reversed(shape):
        chunks.append(max(1, min(size, room, 1024)))
        room //= chunks[-1]
    return tuple(reversed(chunks))


def write_series(group: zarr.Group, series: dict[str, np.ndarray]) -> None:
    """Write each per-step series as an array of one chunk."""
    for name, values in series.items():
        create_array(
            group, name, values.shape, tuple(max(n, 1) for n in values.shape), values.dtype
        )[:] = values


def write_header(
    group: zarr.Group, settings: dict[str, Any], geometry: Geometry, **fields: Any
) -> None:
    """Write the format version, settings, geometry and `fields` as the group's attribute."""
    described = {"settings": settings, "geometry": dataclasses.asdict(geometry)}
    group.attrs[KEY] = {"format_version": FORMAT_VERSION, **described, **fields}


def _holds_already(readers: list[_Checked], images: dict[str, Any]) -> bool:
    """Return whether the images are, unchanged and by the same names, those that `readers` read.

    The start is left out, since `load` may have broadcast it.
    """
    opened = {reader.key for reader in readers}
    keys = {name: getattr(image, "name", "") for name, image in images.items() if name != "start"}
    return all(key in opened and key.startswith(f"{name}-") for name, key in keys.items())


def _replaceable(path: PathLike, overwrite: bool) -> Path:
    """Return the absolute path, or raise unless it is vacant or a store that may be replaced."""
    target = as_path(path)
    if not is_vacant(target):
        if not is_store(target):
            refuse_existing(target, "It is no scale space, so it is kept. Choose another name.")
        if not overwrite:
            refuse_existing(target, "Pass overwrite=True, or choose another name.")
    return target


def _readers_of(path: Path) -> list[_Checked]:
    """Return the open arrays that read from the store at `path`, or from one of its channels."""
    return [one for one in list(_open_arrays) if one.is_in(path)]


def _write_record(record: Record, path: Path) -> None:
    """Write a record as a new Zarr group."""
    group = zarr.create_group(str(path), zarr_format=3)
    for name, image in record.images.items():
        chunks = (1,) * (name == "iterates") + _chunk_shape(image.shape[name == "iterates" :])
        array = create_array(group, name, image.shape, chunks, image.dtype)
        if isinstance(image, da.Array):
            da.store(image.rechunk(chunks), array, lock=False, scheduler="threads")
        else:
            array[...] = image
    write_series(group, record.series)
    write_header(
        group,
        record.settings,
        record.geometry,
        chosen=record.chosen,
        details=record.details,
        bounds=list(map(float, record.bounds)),
        images=list(record.images),
    )


def save(record: Record, path: PathLike, overwrite: bool) -> None:
    """Write a record as a new store, which takes the place of `path` once it is complete.

    Only an earlier store is ever replaced, and only with `overwrite`. Arrays that are open on it go
    on giving what they gave.
    """
    target = _replaceable(path, overwrite)
    readers = _readers_of(target)
    if _holds_already(readers, record.images) and not channel_stores(target):
        changes = {name: getattr(record, name) for name in ("settings", "chosen", "details")}
        zarr.open_group(str(target), mode="r+").attrs[KEY] = read_header(target) | changes
        return
    with replacing(target) as draft:
        _write_record(record, draft)
        for reader in readers:
            reader.set_aside()


def save_channels(records: Sequence[Record], path: PathLike) -> None:
    """Write the runs of several channels as one group of stores, in place of any earlier store."""
    target = _replaceable(path, overwrite=True)
    with replacing(target) as draft:
        group = zarr.create_group(str(draft), zarr_format=3)
        for number, record in enumerate(records):
            _write_record(record, draft / str(number))
        group.attrs[KEY] = {"format_version": FORMAT_VERSION, "channels": len(records)}
        for reader in _readers_of(target):
            reader.set_aside()


def channel_stores(path: Path) -> list[Path]:
    """Return the channels' stores in what `save_channels` wrote, or none for any other store."""
    count = read_header(path).get("channels", 0)
    if not isinstance(count, int) or (count and not (path / str(count - 1)).exists()):
        raise _damage_error(path, "channels are missing")
    return [path / str(number) for number in range(count)]


class _WholeStore(LocalStore):
    """A local Zarr store that raises an error when a chunk is missing.

    Zarr itself would give zeros for a chunk that has gone since the store was opened. Pickles of
    loaded scale spaces refer to this class by name.
    """

    async def get(self, key: str, *arguments: Any, **keywords: Any) -> Any:
        found = await super().get(key, *arguments, **keywords)
        if found is None and key.split("/")[0] == "c":
            raise FileNotFoundError(f"the chunk {key} is missing")
        return found


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


class _Checked:
    """A read-only Zarr array that checks for missing chunks, and names the store in its errors.

    Pickles of loaded scale spaces refer to this class and its attributes by name.
    """

    key = ""  # the name of its Dask array

    def __init__(self, path: Path, name: str) -> None:
        self._name, self.key = name, f"{name}-{uuid.uuid4().hex}"
        self._open(path)
        self.shape, self.dtype = tuple(self._array.shape), self._array.dtype
        self.ndim, self.chunks = len(self.shape), self._array.chunks
        stored = sum(one.isdecimal() for *_, files in os.walk(path / name / "c") for one in files)
        if stored < math.prod(self._array.cdata_shape):
            raise ValueError(f"chunks of {name} are missing")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _open_arrays.add(self)

    def _open(self, path: Path) -> None:
        store = _WholeStore(path / self._name, read_only=True)
        self._path, self._array = path, zarr.open_array(store, mode="r", zarr_format=3)

    def is_in(self, path: Path) -> bool:
        """Return whether the array is read from the store at `path`, or from one within it."""
        own = self._path.resolve()
        return own.is_relative_to(path.resolve()) and (own / self._name).exists()

    def set_aside(self) -> None:
        """Read from a hidden copy from now on, because the store is about to be replaced.

        The copy is made of hard links where the disk has them, and goes when this object does.
        """
        store = self._path.resolve()
        outer = store.parent if is_store(store.parent) else store
        folder = Path(tempfile.mkdtemp(".partial", f".{outer.stem}.", outer.parent))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        shutil.copytree(store / self._name, folder / self._name, copy_function=_link_or_copy)
        self._open(folder)

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return np.asarray(self._array[index])
        except Exception as error:
            raise _damage_error(self._path, f"{self._name}: {error}") from error

    def lazy(self) -> da.Array:
        """Return a Dask array that reads through this object."""
        meta = np.empty((0,) * self.ndim, self.dtype)
        _open_arrays.add(self)
        return da.from_array(self, self.chunks, name=self.key, meta=meta)


_open_arrays: weakref.WeakSet[_Checked] = weakref.WeakSet()


def load(path: PathLike, series_names: Iterable[str] = ()) -> Record:
    """Open a finished store, with its images as Dask arrays and the named series in memory.

    It raises a ValueError if the run is unfinished, or the arrays are missing or inconsistent.
    """
    source = as_path(path)
    if not source.exists() and backup_path(source).exists():
        source = backup_path(source)  # a save was killed between its two renames
    header = read_header(source)
    if parts := channel_stores(source):
        raise ValueError(
            f"{source} holds {len(parts)} channels that were run together, each a scale space of "
            f"its own. Load one of them, such as {parts[0]}, or open the whole in napari."
        )
    if "images" not in header and "blocks" in header:
        raise ValueError(
            f"{source} holds an unfinished run. Start the same run again to finish it."
        )
    try:
        images: dict[str, Any] = {name: _Checked(source, name).lazy() for name in header["images"]}
        series: dict[str, Any] = {name: _Checked(source, name)[...] for name in series_names}
        steps, *shape = images["iterates"].shape
        if images["start"].shape != tuple(shape):
            images["start"] = images["start"] + da.zeros_like(images["result"])
        # An extra image may have channels after those axes.
        shapes = {image.shape[: len(shape)] for name, image in images.items() if name != "iterates"}
        if shapes != {tuple(shape)} or any(len(values) != steps for values in series.values()):
            raise ValueError("its arrays disagree in shape")
        if (steps and not 0 <= header["chosen"] < steps) or "mode" not in header["settings"]:
            raise ValueError("its settings do not fit its arrays")
        geometry = Geometry.from_dict(header["geometry"])
        return Record(
            images,
            series,
            header["settings"],
            geometry,
            header["chosen"],
            header.get("details", {}),
            tuple(header.get("bounds", ())),
        )
    except Exception as error:
        raise _damage_error(source, f"{type(error).__name__}: {error}") from error
