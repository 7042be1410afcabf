"""Marking functions for Numba, and compiling them so that a run can be cancelled meanwhile.

A kernel is a compiled function that Python calls. A routine is one that only compiled code calls.
Both run without Numba's runtime, which would count the references to each view of a row. They
therefore cannot allocate arrays, and are handed their scratch memory.
"""

import gc
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from .cache import load_or_compile, sources_digest
from .monitor import report

# Kernels compute in float32, which their annotations call float.
float32 = cast(Callable[[Any], float], np.float32)

# `_nrt` is documented in the docstring of `register_jitable`, and the rest in Numba's reference.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": True, "no_cfunc_wrapper": True}
_KERNEL_OPTIONS = _OPTIONS | {"nogil": True}
_ROUTINE_OPTIONS = _OPTIONS | {"forceinline": True}
_POLL_SECONDS = 0.05  # how soon a cancel is noticed

_compiler = threading.Lock()  # so that two runs do not compile the same kernel


def _fingerprint(value: Any) -> Any:
    """All that decides a value's Numba type. This is many times as quick as `numba.typeof`."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = flags.c_contiguous, flags.f_contiguous, flags.aligned, flags.writeable
        return type(value), value.dtype, value.ndim, layout
    if isinstance(value, tuple):
        return type(value), *map(_fingerprint, value)
    return type(value)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would search them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Kernel:
    """A function that is compiled when it is first called, and that runs without the GIL."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function, self._sources = function, sources_digest(function)
        self._by_signature: dict[Any, Callable[..., None]] = {}
        self._by_fingerprint: dict[Any, Callable[..., None]] = {}

    def __call__(self, *args: Any) -> None:
        self.ensure_compiled(args)(*args)

    def ensure_compiled(self, args: tuple[Any, ...]) -> Callable[..., None]:
        """Return the compiled function for arguments of these types."""
        key = _fingerprint(args)
        if key not in self._by_fingerprint:
            self._by_fingerprint[key] = self._compile_in_background(tuple(map(numba.typeof, args)))
        return self._by_fingerprint[key]

    def _compile_in_background(self, signature: tuple[Any, ...]) -> Callable[..., None]:
        """Compile on another thread, while this one keeps reporting and can be cancelled."""
        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "NUMBA_DISABLE_JIT is set, but napari-liftbreg's kernels use vector instructions "
                "and cannot run as plain Python. Unset that variable, and start Python again."
            )
        errors: list[Exception] = []

        def compile_once() -> None:
            try:
                with _compiler, _without_garbage_collection():
                    if signature not in self._by_signature:
                        self._by_signature[signature] = load_or_compile(
                            self._function, self._sources, signature, _KERNEL_OPTIONS
                        )
            except Exception as error:
                errors.append(error)

        thread = threading.Thread(target=compile_once, name="liftbreg-compiler", daemon=True)
        thread.start()
        while thread.is_alive():
            report("compiling")
            thread.join(_POLL_SECONDS)
        if errors:
            raise errors[0]
        return self._by_signature[signature]


def kernel(function: Callable[..., None]) -> Kernel:
    """Mark a function that Python calls. It writes its results into its arguments."""
    return Kernel(function)


def routine[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a function that only kernels and other routines call."""
    return cast(Function, register_jitable(**_ROUTINE_OPTIONS)(function))


def inlined_routine[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a routine whose text Numba copies into its one caller.

    Numba optimises each routine together with all that it calls. For a routine that does little
    but call large ones, this saves that work.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def shared[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a function that kernels call, and that Python also runs uncompiled."""
    return cast(Function, register_jitable(**_ROUTINE_OPTIONS | {"fastmath": False})(function))


def dispatch_on_type(routines: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """Make a routine that is one of several, by the named tuple that is its first argument."""

    def dispatched(*args: Any) -> Any:
        return routines[type(args[0])](*args)

    @overload(dispatched, jit_options=_ROUTINE_OPTIONS, strict=False)
    def choose(*types: Any) -> Any:
        return routines[types[0].instance_class]

    return dispatched
