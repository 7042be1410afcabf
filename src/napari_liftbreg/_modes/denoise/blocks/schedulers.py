"""Running block tasks on Dask's local threads, or on a distributed client."""

import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from ...._runtime.memory import jobs_that_fit
from ...._runtime.monitor import report
from ...._runtime.parallel import as_completed

_POLL_SECONDS = 0.1  # how soon a cancel is noticed
_CONNECT_SECONDS = 10  # how long to wait for a scheduler to answer

# Builds one block's Dask task from the block's number and a limit on its threads, if any.
TaskMaker = Callable[[int, int | None], Any]


def owning_client(data: Any) -> Any:
    """Return the client on whose cluster a Dask array is persisted, or None."""
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(data) if distributed and hasattr(data, "dask") else []
    return futures[0].client if futures else None


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a client for an address, and close it afterwards. A client or None is passed on."""
    if scheduler is None or hasattr(scheduler, "submit"):
        yield scheduler
        return
    if not isinstance(scheduler, str):
        raise TypeError(
            f"scheduler must be a distributed.Client or its address, not {scheduler!r}."
        )
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs the package distributed. Install it.") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield client


def run_locally(make_task: TaskMaker, numbers: Sequence[int], block_bytes: int) -> Generator[Any]:
    """Yield what each block's task returns. As many run at once as the cores and memory allow."""

    def run(number: int) -> Any:
        # A graph of its own for each block, so that Dask reads no input ahead of need.
        return make_task(number, None).compute(scheduler="synchronous")

    with closing(as_completed(run, numbers, jobs_that_fit(block_bytes))) as finished:
        yield from (outcome for _, outcome in finished)


def run_on_cluster(make_task: TaskMaker, numbers: Sequence[int], client: Any) -> Generator[Any]:
    """Yield what each block's task returns, with two tasks submitted for each worker thread.

    A task uses one thread, since Dask gives each a core of its own. Tasks that are still pending
    when the generator is closed are cancelled.
    """
    import distributed

    waiting = list(numbers)[::-1]
    running: dict[Any, int] = {}
    try:
        while waiting or running:
            free_slots = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for _ in range(min(free_slots, len(waiting))):
                running[client.compute(make_task(waiting[-1], 1))] = waiting[-1]
                waiting.pop()
            try:
                done = distributed.wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED").done
            except TimeoutError:
                done = set()
            for future in done:
                del running[future]
                yield future.result()
            report("solving")
    finally:
        client.cancel(list(running))
