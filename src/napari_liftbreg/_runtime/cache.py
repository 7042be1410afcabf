"""Keeping compiled kernels on disk, so that a damaged or outdated file is never used.

Numba's own cache is not safe enough by itself. It notices changes only in a kernel's own file,
it numbers its files and reuses the numbers, and it trusts whatever it reads. Two things are
added here:

- Each compiled form of a kernel gets a name of its own, from a hash of all that goes into it.
  Numba names its files after the function, so no file ever stands for two different programs.
- A checksum is written once Numba's files are complete. Files without a matching one are
  deleted, and the kernel is compiled again.

`_cache_folder` is the only place in the package that uses an undocumented part of Numba.
If that part goes, kernels are compiled anew in each process.
"""

import functools
import hashlib
import inspect
import os
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
# A kernel may use routines, types and constants from these folders, and from its own.
_SHARED_FOLDERS = "_runtime", "_settings", "_images", "_lifting", "_solvers"
# Numba's environment variables that change the machine code.
_CODE_VARIABLES = (
    "NUMBA_BOUNDSCHECK",
    "NUMBA_CPU_FEATURES",
    "NUMBA_CPU_NAME",
    "NUMBA_DEBUGINFO",
    "NUMBA_ENABLE_AVX",
    "NUMBA_LOOP_VECTORIZE",
    "NUMBA_OPT",
    "NUMBA_SLP_VECTORIZE",
)
_RELEASE = "{function}_from_{sources}"
_ENTRY = _RELEASE + "_for_{target}"


def _digest(parts: Iterable[bytes]) -> str:
    """A hash that is short enough for file names on Windows."""
    whole = hashlib.sha256()
    for part in parts:
        whole.update(hashlib.sha256(part).digest())
    return whole.hexdigest()[:12]


@functools.cache
def _folder_digest(folder: Path) -> str:
    return _digest(path.read_bytes() for path in sorted(folder.rglob("*.py")))


def sources_digest(function: Callable[..., Any]) -> str:
    """A hash of all source files that can go into a kernel.

    Call this while importing. After an upgrade, the files no longer hold the code that runs.
    """
    folders = [Path(inspect.getfile(function)).parent]
    folders += [_PACKAGE / name for name in _SHARED_FOLDERS]
    return _digest(_folder_digest(folder).encode() for folder in folders)


def _target_digest(signature: tuple[Any, ...], options: Mapping[str, Any]) -> str:
    """A hash of the argument types, the compiler and the processor."""
    compiler = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    processor = (
        llvmlite.binding.get_host_cpu_name(),
        llvmlite.binding.get_host_cpu_features().flatten(),
    )
    variables = [os.environ.get(name) for name in _CODE_VARIABLES]
    return _digest([repr((signature, options, compiler, processor, variables)).encode()])


def renamed(function: Any, name: str) -> Any:
    """A copy of a function, with a code object of its own, under another name."""
    code = function.__code__.replace(co_name=name, co_qualname=name)
    return types.FunctionType(
        code, function.__globals__, name, function.__defaults__, function.__closure__
    )


def _cache_folder(function: Callable[..., Any]) -> Path:
    """Where Numba keeps this function's files. It raises if no folder is writable."""
    return Path(numba.njit(cache=True)(function).stats.cache_path)


class _Entry:
    """The files of one kernel, for one signature and one processor."""

    def __init__(self, function: Callable[..., Any], sources: str, target: str) -> None:
        self._kernel, self._sources = function.__name__, sources
        self._name = _ENTRY.format(function=self._kernel, sources=sources, target=target)
        self.function = renamed(function, self._name)
        self._folder = _cache_folder(self.function)
        self._module = Path(inspect.getfile(function)).stem
        self._checksum_file = self._folder / f"{self._module}.{self._name}.checksum"

    def _numbas_files(self) -> list[Path]:
        return sorted(self._folder.glob(f"*{self._name}*.nb[ic]"))

    def _checksum(self) -> bytes:
        return _digest(path.read_bytes() for path in self._numbas_files()).encode()

    def is_intact(self) -> bool:
        try:
            return self._checksum_file.read_bytes() == self._checksum()
        except OSError:
            return False

    def delete(self) -> None:
        for path in (*self._numbas_files(), self._checksum_file):
            path.unlink(missing_ok=True)

    def write_checksum(self) -> None:
        self._checksum_file.write_bytes(self._checksum())

    def delete_other_releases(self) -> None:
        """pip leaves cache files behind, so they would pile up with each upgrade."""
        any_release = _RELEASE.format(function=self._kernel, sources="*")
        for path in self._folder.glob(f"{self._module}.{any_release}"):
            if self._sources not in path.name:
                path.unlink(missing_ok=True)


def load_or_compile(
    function: Callable[..., Any],
    sources: str,
    signature: tuple[Any, ...],
    options: Mapping[str, Any],
) -> Any:
    """Compile a function for one signature, or load it. `sources` is its `sources_digest`.

    Whatever goes wrong with the cache, the function is compiled without it. An error in the
    function itself is raised by that second attempt.
    """
    entry = None
    try:
        entry = _Entry(function, sources, _target_digest(signature, options))
        if not entry.is_intact():
            entry.delete()
        compiled = numba.njit(signature, cache=True, **options)(entry.function)
    except Exception:
        with suppress(OSError):
            if entry is not None:
                entry.delete()
    else:
        with suppress(OSError):
            if not entry.is_intact():
                entry.write_checksum()
                entry.delete_other_releases()
        return compiled
    return numba.njit(signature, **options)(function)
