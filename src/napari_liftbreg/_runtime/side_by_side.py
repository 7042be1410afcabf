"""Two jobs at once. On few cores that beats one team for both, whose threads must meet."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from .monitor import Gate, Gated, listening, report
from .team import available_threads, limited_threads
from .thread_pool import step_off_cpu, this_cpu

First = TypeVar("First")
Second = TypeVar("Second")

_POLL_SECONDS = 0.1  # how soon a cancel is noticed


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    if available_threads() not in (2, 3):
        return first(), second()
    gate, taken = Gate(), this_cpu()

    def aside() -> Second:
        step_off_cpu(taken)
        with limited_threads(1), listening(Gated(gate)):
            return second()

    with ThreadPoolExecutor(1, "liftbreg-helper") as pool:
        try:
            other = pool.submit(aside)
            with limited_threads(1):
                own = first()
            while wait([other], _POLL_SECONDS).not_done:
                report("solving")
            return own, other.result()
        finally:
            gate.ended = True
