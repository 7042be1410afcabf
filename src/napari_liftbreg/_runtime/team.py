"""Running a kernel on a team of threads, as in an OpenMP parallel region.

Every thread runs the same kernel on its own band of rows, and waits for the others at `barrier`.
So one call from Python covers many iterations. Numba's `prange` is not used: its workqueue layer
aborts the process when two threads use it at once, and napari uses it for Labels layers.
"""

import ctypes
import functools
import math
import sys
import time
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .compiling import Kernel, routine
from .cores import available_threads, reserved_cores
from .crowding import Crowding
from .thread_pool import shared_thread_pool

_CELLS_PER_THREAD = 16_000  # with fewer, a barrier costs more than the thread saves
# Well above a usual wait: on a shared core, each yield gives a whole time slice away.
_SPINS_BEFORE_YIELD = 5000
_ABORTED = 1  # an index into `Team.signals`
_INT64 = ir.IntType(64)

_crowding = Crowding()


class Team(NamedTuple):
    """One thread's place among those that run a kernel."""

    rank: int
    size: int
    signals: np.ndarray  # how often a thread has come to a barrier, and 1 if the team is aborted
    yield_function: int  # the address of the system's call that gives the core away


@intrinsic
def _atomic_increment(_: Any, address: Any) -> Any:
    """Add 1 to the int64 at an address, and return the value before."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = builder.inttoptr(args[0], _INT64.as_pointer())
        return builder.atomic_rmw("add", counter, _INT64(1), "seq_cst")

    return numba.int64(numba.uintp), generate


@intrinsic
def _atomic_read(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = builder.inttoptr(args[0], _INT64.as_pointer())
        return builder.load_atomic(counter, "acquire", 8, typ=_INT64)

    return numba.int64(numba.uintp), generate


@intrinsic
def _call_address(_: Any, address: Any) -> Any:
    """Call a C function without arguments. With ctypes, the kernel could not be cached."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.FunctionType(ir.IntType(32), []).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), [])

    return numba.int32(numba.int64), generate


@intrinsic
def _pause(_: Any) -> Any:
    """On x86, leave the core to its other hardware thread for a moment."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if llvmlite.binding.get_process_triple().startswith("x86"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(builder.module.declare_intrinsic("llvm.x86.sse2.pause", fnty=kind), [])

    return numba.void(), generate


@routine
def barrier(team: Team) -> None:
    """Wait until every thread of the team has come this far."""
    if team.size == 1:
        return
    arrivals, spins = team.signals.ctypes.data, 0
    everyone = (_atomic_increment(arrivals) // team.size + 1) * team.size
    while _atomic_read(arrivals) < everyone and not team.signals[_ABORTED]:
        spins += 1
        _pause()
        if spins > _SPINS_BEFORE_YIELD:
            _call_address(team.yield_function)


@routine
def band(team: Team, count: int) -> range:
    """This thread's equal share of `count` rows."""
    return range(count * team.rank // team.size, count * (team.rank + 1) // team.size)


@functools.cache
def _yield_function() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _useful_threads(cells: int) -> int:
    return max(1, min(available_threads(), cells // _CELLS_PER_THREAD))


def team_size(cells: int) -> int:
    """The number of threads worth starting now, for that much work between two barriers."""
    return _crowding.threads(_useful_threads(cells), time.perf_counter())


def teams_that_fit(cells: int) -> int:
    """How many jobs of that size must run at once for their teams to fill the cores."""
    return math.ceil(available_threads() / _useful_threads(cells))


def launch(kernel: Kernel, threads: int, *args: Any) -> None:
    """Run `kernel(team, *args)` on that many threads, this one included."""
    signals = np.zeros(2, np.int64)
    teams = [Team(rank, threads, signals, _yield_function()) for rank in range(threads)]
    compiled = kernel.ensure_compiled((teams[0], *args))
    if threads == 1:
        compiled(teams[0], *args)
        return
    on_core = [0.0] * threads

    def run(team: Team) -> None:
        before = time.thread_time()
        compiled(team, *args)
        on_core[team.rank] = time.thread_time() - before

    with reserved_cores(threads), shared_thread_pool() as pool:
        start = time.perf_counter()
        try:
            pool.start([functools.partial(run, team) for team in teams[1:]])
            run(teams[0])
        except BaseException:
            signals[_ABORTED] = 1  # or the others would wait for this thread for ever
            raise
        end = time.perf_counter()
        pool.wait()
        _crowding.record(start, end, on_core)
