"""The torch back end: its operations, and its time beside Numba's on whatever device there is."""

import functools
from typing import Any

from skimage import data

import napari_liftbreg as lb

from .inputs import MissingDataError, picture, with_noise
from .measure import header, line, race


def _counts(run: Any) -> tuple[int, float]:
    """A sweep's operations without fusing, and without views; and its reads from the device."""
    from unittest import mock

    import torch
    from torch.utils._python_dispatch import TorchDispatchMode

    from napari_liftbreg._solvers.torch_backend import sweep, sweeper

    counts, reads = [], []

    class Counting(TorchDispatchMode):
        def __torch_dispatch__(
            self, operation: Any, _: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            counts[-1] += not operation.is_view and "unsafe_view" not in str(operation)
            return operation(*args, **kwargs or {})

    def counted(*arguments: Any) -> None:
        counts.append(0)
        with Counting():
            sweep.sweep(*arguments)

    def read(tensor: Any, tolist: Any = torch.Tensor.tolist) -> Any:
        reads.append(tensor.shape)
        return tolist(tensor)

    sweeping = mock.patch.multiple(sweeper, sweep=counted, compiled_sweep=counted)
    with sweeping, mock.patch.object(torch.Tensor, "tolist", read):
        run(backend="torch")
    return counts[-1], len(reads) / len(counts)


def sweeps() -> None:
    try:
        from napari_liftbreg._solvers.torch_backend import TorchBackend
    except ImportError:
        raise MissingDataError("torch is not installed.") from None
    noisy, views = with_noise(picture("camera"), 0.1), data.stereo_motorcycle()[:2]
    runs = {
        "ROF, 512 × 512": functools.partial(lb.denoise, noisy, weight=1, steps=1),
        "stereo, Motorcycle": functools.partial(lb.stereo, *views, steps=1),
    }
    device = TorchBackend().device
    header(
        "one step",
        "operations a sweep",
        "synchronisations a sweep",
        f"time on {device} over Numba's",
    )
    for name, run in runs.items():
        ours, theirs = race(
            *(functools.partial(run, backend=b) for b in ("numba", "torch")), rounds=2
        )
        line(name, *_counts(run), theirs / ours)
