"""Compiling a mode's kernels while the user is still choosing a layer."""

import threading
from contextlib import suppress

from .._iteration.mode import Mode
from .._iteration.request import Request
from .._runtime.cores import limited_threads
from .._runtime.monitor import NullListener, listening

_started_modes: set[str] = set()


def _warm_up(mode: Mode) -> None:
    """Run one step on the mode's small sample input, silently, so that its kernels compile."""
    # Whatever fails here fails again in the real run, which reports it.
    with suppress(Exception), listening(NullListener()), limited_threads(1):
        Request.from_call(mode, mode.warm_up_inputs(), {"steps": 1, "backend": "numba"}).complete()


def compile_in_background(mode: Mode) -> None:
    """Start compiling the mode's kernels on a daemon thread, once for each process."""
    if mode.name not in _started_modes:
        _started_modes.add(mode.name)
        threading.Thread(
            target=_warm_up, args=(mode,), name="liftbreg-warm-up", daemon=True
        ).start()
