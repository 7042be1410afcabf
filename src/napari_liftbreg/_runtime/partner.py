"""A second process that fills the cache of machine code, as Numba compiles on one core only.

It only saves time: whatever it fails to compile is compiled here when it is needed.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .cache import awaits_compiling
from .monitor import report
from .team import available_threads

_POLL_SECONDS = 0.05
_PATIENCE = 2  # times what this process's own part took
_asked: set[Callable[[], object]] = set()


def _is_python(executable: str | None) -> bool:
    """An application that embeds Python names itself here."""
    name = Path(executable or "").name.lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _start(rehearse: Callable[[], object]) -> "subprocess.Popen[bytes]":
    code = (
        "import sys; sys.path[:] = sys.argv[1:]; "
        f"from {rehearse.__module__} import {rehearse.__name__} as rehearse; rehearse()"
    )
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, sys.path)],
        env=os.environ | {"NUMBA_NUM_THREADS": "1"},  # so it takes no partner of its own
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


@contextmanager
def compiled_aside(kernel: Any, rehearse: Callable[[], object]) -> Iterator[bool]:
    """If `kernel` is yet to be compiled, a partner runs `rehearse`. Yields whether one does."""
    partner, is_first = None, rehearse not in _asked
    _asked.add(rehearse)
    can_start = is_first and available_threads() > 1 and _is_python(sys.executable)
    with suppress(OSError):
        partner = _start(rehearse) if can_start and awaits_compiling(kernel) else None
    if partner is None:
        yield False
        return
    try:
        start = time.monotonic()
        yield True
        end = time.monotonic() + _PATIENCE * (time.monotonic() - start)
        while partner.poll() is None and time.monotonic() < end:
            report("compiling")
            time.sleep(_POLL_SECONDS)
    finally:
        partner.kill()
        partner.wait()
