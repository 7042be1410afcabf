"""Marking functions for Numba, and compiling them so that a run can be cancelled meanwhile."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from .cache import key_on_all_sources
from .monitor import report

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels compute in float32, and their annotations call it float.
single = cast(Callable[[Any], float], np.float32)

_compiled: set[tuple[Any, ...]] = set()


class _RoutineCompiler(Compiler):
    """Leaves whole-module optimisation to the kernel that links the routine.

    Numba would repeat it at every level of calls, which doubles the time to compile.
    Should Numba rename the method, only that saving is lost.
    """

    def define_pipelines(self) -> Any:
        if self.state.library is None:
            library = self.state.targetctx.codegen().create_library("routine")
            library._optimize_final_module = lambda: None
            self.state.library = library
        return super().define_pipelines()


def _compile_lazily(function: Function, cache: bool, **options: Any) -> Function:
    # Without the runtime (_nrt), row views cost no atomic reference counts.
    # Kernels therefore cannot allocate, which also means that they cannot raise.
    options |= {
        "nogil": True,
        "_nrt": False,
        "error_model": "numpy",
        "fastmath": True,
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Mark an entry point for `launch`. Its first parameter is the `Team`."""
    compiled = _compile_lazily(function, cache=True)
    key_on_all_sources(compiled)
    return compiled


def routine(function: Function) -> Function:
    """Mark a function that only kernels call."""
    # Inlined, because a call would reach the routine's own, unoptimised copy.
    options = {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": _RoutineCompiler}
    return _compile_lazily(function, cache=False, **options)


def shared(function: Function) -> Function:
    """Mark a function that kernels call, and that Python runs uncompiled."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))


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


def ensure_compiled(function: Any, args: tuple[Any, ...]) -> None:
    """Compile on a side thread, so that the run can be cancelled meanwhile."""
    key = (function, _fingerprint(args))
    if key in _compiled or not hasattr(function, "compile"):
        return
    errors: list[Exception] = []

    def build() -> None:
        try:
            function.compile(tuple(map(numba.typeof, args)))
        except Exception as error:
            errors.append(error)

    compiler = threading.Thread(target=build, name="liftbreg-compiler", daemon=True)
    compiler.start()
    while compiler.is_alive():
        report("compiling")
        compiler.join(0.05)
    if errors:
        raise errors[0]
    _compiled.add(key)
