"""Numba kernels run by a team of plain threads.

Numba's own `prange` is avoided: its workqueue layer aborts the process when two
threads use it at once, as napari does for Labels layers. Here every thread runs the
same GIL-free kernel on its own band of rows and waits for the others at `meet`, so
one call from Python covers many iterations.
"""

import ctypes
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .compiling import ensure_compiled, item_address, routine
from .crowding import Crowding
from .shares import WHOLE, Shares
from .thread_pool import helpers_kept

_CELLS_PER_THREAD = 16_000  # with fewer, a meeting costs more than the thread saves
# Well above a usual wait: on a shared core, each yield gives a whole time slice away.
_SPINS_BEFORE_YIELD = 5000
_ARRIVALS, _ABORTED, _YIELD_ADDRESS = 0, 1, 2
_WAITS = 8  # each thread's count of spins has a cache line of its own, after the first

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
# Two teams would spin against each other, so concurrent runs take turns.
_cores = threading.Lock()
_crowding, _shares = Crowding(), Shares()


class Team(NamedTuple):
    """One thread's place among those that run a kernel."""

    rank: int
    size: int
    sync: np.ndarray
    start: int  # of its share, in parts of `WHOLE`
    stop: int


@intrinsic
def _increment(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = ir.Constant(ir.IntType(64), 1)
        return builder.atomic_rmw(
            "add", item_address(context, builder, array, *args), one, "seq_cst"
        )

    return numba.int64(array, numba.intp), generate


@intrinsic
def _read(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = item_address(context, builder, array, *args)
        return builder.load_atomic(slot, "acquire", 8, typ=ir.IntType(64))

    return numba.int64(array, numba.intp), generate


@intrinsic
def _call(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.FunctionType(ir.IntType(32), []).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), [])

    return numba.int32(numba.int64), generate


@intrinsic
def _pause(_: Any) -> Any:
    """On x86, leave the core to its other hardware thread for a moment."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if context.codegen().magic_tuple()[0].startswith("x86"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(builder.module.declare_intrinsic("llvm.x86.sse2.pause", fnty=kind), [])

    return numba.void(), generate


@routine
def meet(team: Team) -> None:
    """Wait until every thread of the team has come this far."""
    if team.size == 1:
        return
    everyone = (_increment(team.sync, _ARRIVALS) // team.size + 1) * team.size
    spins = 0
    while _read(team.sync, _ARRIVALS) < everyone and not _read(team.sync, _ABORTED):
        spins += 1
        _pause()
        if spins > _SPINS_BEFORE_YIELD:
            _call(team.sync[_YIELD_ADDRESS])
    team.sync[_WAITS * (team.rank + 1)] += spins


@routine
def band_ends(team: Team, count: int) -> tuple[int, int]:
    return (count * team.start + WHOLE // 2) // WHOLE, (count * team.stop + WHOLE // 2) // WHOLE


@routine
def band(team: Team, count: int) -> range:
    """This thread's share of `count` rows."""
    start, stop = band_ends(team, count)
    return range(start, stop)


def _yield_address() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


_YIELD = _yield_address()


def available_threads() -> int:
    """Follow `NUMBA_NUM_THREADS`, `numba.set_num_threads` and `limited_threads`."""
    try:
        numba.threading_layer()
    except ValueError:  # Numba's pool is not running, and asking it would start it
        threads = numba.config.NUMBA_NUM_THREADS
    else:
        threads = numba.get_num_threads()
    return int(min(threads, _thread_limit.get() or threads))


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def team_size(cells: int) -> int:
    """The number of threads worth starting for that much work between two meetings."""
    return max(1, min(available_threads(), cells // _CELLS_PER_THREAD))


def launch(function: Callable[..., None], threads: int, *args: Any) -> None:
    """Run a kernel on up to `threads` threads, this one included."""
    threads = _crowding.threads(threads, time.perf_counter())
    sync, bounds = np.zeros(_WAITS * (threads + 1), np.int64), _shares.bounds(threads)
    sync[_YIELD_ADDRESS] = _YIELD
    teams = [Team(rank, threads, sync, bounds[rank], bounds[rank + 1]) for rank in range(threads)]
    function = ensure_compiled(function, (teams[0], *args))
    if threads == 1:
        function(teams[0], *args)
        return
    on_core = [0.0] * threads

    def run(team: Team) -> None:
        before = time.thread_time()
        function(team, *args)
        on_core[team.rank] = time.thread_time() - before

    with _cores, helpers_kept() as helpers:
        start = time.perf_counter()
        try:
            helpers.begin([functools.partial(run, team) for team in teams[1:]])
            run(teams[0])
        except BaseException:
            sync[_ABORTED] = 1  # or the helpers would wait for this thread for ever
            raise
        end = time.perf_counter()
        helpers.wait()
        _crowding.record(start, end, on_core)
        _shares.record(end - start, sync[_WAITS::_WAITS].tolist())
