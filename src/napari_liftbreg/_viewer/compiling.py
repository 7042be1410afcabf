"""Compiling a mode's kernels while the user is still choosing a layer."""

import threading
from contextlib import suppress

from .._iteration.mode import Mode
from .._iteration.request import Request
from .._runtime.monitor import Deaf, listening
from .._runtime.team import limited_threads

_begun: set[str] = set()


def _rehearse(mode: Mode) -> None:
    # Whatever fails here fails again in the real run, which reports it.
    with suppress(Exception), listening(Deaf()), limited_threads(1):
        Request.from_call(mode, mode.rehearsal(), {"steps": 1, "backend": "numba"}).complete()


def compile_in_background(mode: Mode) -> None:
    if mode.name not in _begun:
        _begun.add(mode.name)
        threading.Thread(
            target=_rehearse, args=(mode,), name="liftbreg-rehearsal", daemon=True
        ).start()
