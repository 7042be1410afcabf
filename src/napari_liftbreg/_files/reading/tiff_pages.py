"""Reading a large TIFF series as a lazy array."""

import math
import shutil
import tempfile
import threading
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

_MIN_CACHED_PIXELS = 1_000_000  # pixels; a smaller page is never cut into tiles
_BAND_PIXELS = 16_000_000  # read at once


class Pages:
    """An array-like view of a TIFF series, of shape (pages, *page shape), that reads on demand.

    Uncompressed pages are memory-mapped. A large compressed page is decoded once, into a temporary
    file that is mapped in turn. Files are mapped only while they are read, so that they do not
    count as the process's memory.
    """

    def __init__(self, path: Path, number: int, series: Any) -> None:
        page = tuple(series.keyframe.shape)
        self.shape, self.dtype = (series.size // math.prod(page), *page), series.dtype
        self.ndim = len(self.shape)
        self._path, self._number, self._offset = path, number, series.dataoffset
        self._stored = self.dtype.newbyteorder(series.keyframe.parent.byteorder)
        self._init_process_state()

    def _init_process_state(self) -> None:
        """Set up the state that belongs to one process, and is not pickled."""
        self._lock = threading.Lock()
        self._folder: Path | None = None
        self._tiff: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_lock", "_folder", "_tiff")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._init_process_state()

    def _decode_page(self, index: int) -> np.ndarray:
        """Decode one page, opening the file on first use. The caller must hold the lock."""
        import tifffile

        if self._tiff is None:
            self._tiff = tifffile.TiffFile(self._path)
            weakref.finalize(self, self._tiff.close)
        handle = self._tiff.series[self._number][index].parent.filehandle
        with ExitStack() as stack:
            if handle.closed:  # the page lies in another file of an OME-TIFF set
                handle.open()
                stack.callback(handle.close)
            return self._tiff.asarray(key=index, series=self._number).reshape(self.shape[1:])

    def _page(self, index: int) -> np.ndarray:
        """Return one page: memory-mapped, or freshly decoded if it is compressed and small."""
        shape = self.shape[1:]
        if self._offset is not None:
            offset = self._offset + index * math.prod(shape) * self.dtype.itemsize
            return np.memmap(self._path, self._stored, "r", offset, shape)
        with self._lock:
            if math.prod(shape) < _MIN_CACHED_PIXELS:
                return self._decode_page(index)
            if self._folder is None:
                self._folder = Path(tempfile.mkdtemp(prefix="liftbreg-"))
                weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
            if not (file := self._folder / f"{index}.npy").exists():
                np.save(file, self._decode_page(index))
        return np.asarray(np.load(file, mmap_mode="r"))

    def __getitem__(self, region: tuple[Any, ...]) -> np.ndarray:
        chosen = np.arange(self.shape[0])[region[0]]
        parts = [self._page(int(index))[region[1:]] for index in np.ravel(chosen)]
        return np.array(parts if np.ndim(chosen) else parts[0], self.dtype)


def lazy_series(path: Path, number: int, series: Any) -> Any:
    """Return series `number` of a TIFF as a Dask array, whose chunks are bands of a page's rows."""
    import dask.array as da

    pages, axes = Pages(path, number, series), series.keyframe.axes
    rows = max(1, _BAND_PIXELS // series.keyframe.imagewidth)
    chunks = (1, *(rows if axis == "Y" else -1 for axis in axes))
    meta = np.empty((0,) * pages.ndim, pages.dtype)
    return da.from_array(pages, chunks, name=False, meta=meta).reshape(series.shape)
