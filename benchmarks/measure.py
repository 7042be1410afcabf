"""Timing, fresh processes and tables."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import psutil


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(*rivals: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each rival's best time. They take turns, so a busy spell hits them alike."""
    return np.min([[seconds(rival) for rival in rivals] for _ in range(rounds)], axis=0).tolist()


def rmse(one: Any, other: Any) -> float:
    return float(np.sqrt(np.mean((np.asarray(one, float) - other) ** 2)))


@contextmanager
def peak_memory() -> Iterator[list[int]]:
    """Yields [resident bytes at the start, the most since]."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss] * 2

    def watch() -> None:
        while not done.wait(0.005):
            sizes[1] = max(sizes[1], process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield sizes
    finally:
        done.set()
        watcher.join()


def in_new_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    code = (
        f"import json; from {function.__module__} import {function.__name__} as function; "
        f"print(json.dumps(function(*{arguments!r})))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return json.loads(output.splitlines()[-1])


def header(*names: str) -> None:
    line(*names)
    line(*["---"] * len(names))


def line(*cells: Any) -> None:
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
