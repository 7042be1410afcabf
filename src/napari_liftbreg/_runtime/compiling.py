"""Marking functions for Numba, and compiling them so that a run can be cancelled meanwhile."""

import gc
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from .cache import key_on_all_sources
from .monitor import report
from .pipeline import KernelCompiler, RoutineCompiler, shortcuts_failed

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels compute in float32, and their annotations call it float.
single = cast(Callable[[Any], float], np.float32)
# A literal index would compile each routine that takes it once more.
FIRST = cast(int, np.intp(0))

# Without the runtime (_nrt), row views cost no atomic reference counts.
# Kernels therefore cannot allocate, which also means that they cannot raise.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": True, "no_cfunc_wrapper": True}
_KERNEL = _OPTIONS | {"nogil": True, "pipeline_class": KernelCompiler}
_ROUTINE = _OPTIONS | {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "pipeline_class": RoutineCompiler,
}

_entry_points: dict[tuple[Any, ...], Callable[..., None]] = {}


def kernel(function: Function) -> Function:
    """Mark an entry point for `launch`. Its first parameter is the `Team`."""
    try:
        compiled = numba.njit(cache=True, **_KERNEL)(function)
    except RuntimeError:  # no cache folder is writable
        compiled = numba.njit(**_KERNEL)(function)
    key_on_all_sources(compiled)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Mark a function that only kernels call."""
    return cast(Function, numba.njit(**_ROUTINE)(function))


def shared(function: Function) -> Function:
    """Mark a function that kernels call, and that Python runs uncompiled."""
    return cast(Function, register_jitable(**_ROUTINE | {"fastmath": False})(function))


def by_kind(routines: Mapping[type, Any]) -> Callable[..., Any]:
    """One routine of several, by the named tuple that is its first argument."""

    def chosen(*args: Any) -> Any:
        raise NotImplementedError("only kernels call this")

    def choose(*kinds: Any) -> Any:
        return routines[kinds[0].instance_class].py_func

    overload(chosen, jit_options=_ROUTINE, strict=False)(choose)
    return chosen


def item_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """For intrinsics: the address of a contiguous array's item."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _fingerprint(value: Any) -> Any:
    """A cheap stand-in for `numba.typeof`."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.writeable, value.flags.c_contiguous
    if isinstance(value, tuple):
        return type(value), *map(_fingerprint, value)
    return type(value)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would search them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compiled(function: Any, signature: tuple[Any, ...]) -> Any:
    if not shortcuts_failed.is_set():
        try:
            return function.compile(signature)
        except Exception:
            shortcuts_failed.set()
    return function.compile(signature)


def ensure_compiled(function: Any, args: tuple[Any, ...]) -> Callable[..., None]:
    """The kernel for such arguments, to be called without Numba's slow look at their types.

    It compiles on a side thread, so that the run can be cancelled meanwhile.
    """
    key = (function, _fingerprint(args))
    if key in _entry_points:
        return _entry_points[key]
    errors: list[Exception] = []

    def build() -> None:
        try:
            with _without_collection():
                _entry_points[key] = _compiled(function, tuple(map(numba.typeof, args)))
        except Exception as error:
            errors.append(error)

    compiler = threading.Thread(target=build, name="liftbreg-compiler", daemon=True)
    compiler.start()
    while compiler.is_alive():
        report("compiling")
        compiler.join(0.05)
    if errors:
        raise errors[0]
    return _entry_points[key]
