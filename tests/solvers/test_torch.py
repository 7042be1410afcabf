"""The torch back end, on the CPU."""

import numpy as np
import pytest
import torch
from support import pair_of, rmse, square_scene

import napari_liftbreg as lb
from napari_liftbreg._solvers import backends, torch_backend
from napari_liftbreg._solvers.torch_backend import TorchBackend

RANDOM = np.random.default_rng(0)
IMAGE = np.kron(RANDOM.random((3, 4)), np.ones((7, 6))) + RANDOM.normal(0, 0.1, (21, 24))
VOLUME = IMAGE.reshape(7, 8, 9)
HOLED = np.where(RANDOM.random(IMAGE.shape) < 0.1, np.nan, IMAGE)
COST = RANDOM.random((9, 5, 6, 7))
SCHEDULE = {"weight": 0.5, "growth": 1.5, "steps": 3, "tol": 1e-3}
PROBLEMS = {
    "classical": (lb.denoise, [IMAGE], {}),
    "anisotropic": (lb.denoise, [IMAGE], {"tv": "anisotropic", "tol": 1e-5}),
    "missing": (lb.denoise, [HOLED], {}),
    "volume": (lb.denoise, [VOLUME], {"spacing": (2.5, 1, 1)}),
    "channels": (lb.denoise, [VOLUME], {"channel_axis": 0}),
    "tiles": (lb.denoise, [IMAGE], {"tile": 16}),
    "transformed": (lb.denoise, [IMAGE], {"labels": 4, "subgradient": "transformed"}),
    "truncated": (lb.denoise, [HOLED], {"data_term": "truncated", "weight": 0.1}),
    "absolute": (lb.denoise, [VOLUME], {"data_term": "absolute", "channel_axis": None}),
    "cost": (lb.solve, [COST[:, 0], np.linspace(0, 1, 9)], {"labels": (0, 0.3, 1)}),
    "cost volume": (lb.solve, [COST, np.linspace(0, 1, 9)], {"tv": "anisotropic"}),
    "stereo": (lb.stereo, square_scene()[:2], {"tol": 0.05}),
    "coarse start": (lb.stereo, pair_of(np.full((130, 131), 3)), {"tol": 0.05, "steps": 1}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_both_back_ends_give_the_same_iterates(name):
    function, inputs, settings = PROBLEMS[name]
    ours, theirs = (function(*inputs, **SCHEDULE | settings, backend=b) for b in ("numba", "torch"))
    assert theirs.settings["backend"] == "torch"
    assert rmse(ours.iterates, theirs.iterates) < 1e-3 * max(np.ptp(ours.iterates), 1)
    np.testing.assert_allclose(ours.data_energies, theirs.data_energies, rtol=5e-3)


@pytest.mark.parametrize("name", ["classical", "truncated", "stereo"])
def test_sweeps_read_nothing_from_the_device_but_the_gap(name, monkeypatch):
    """A meta tensor has no values, so any read on the way fails."""
    reads = []

    def read_gap(tensor):
        reads.append(tuple(tensor.shape))
        raise StopIteration

    monkeypatch.setattr(TorchBackend, "__init__", lambda self: setattr(self, "device", "meta"))
    monkeypatch.setattr(torch.Tensor, "tolist", read_gap)
    function, inputs, settings = PROBLEMS[name]
    with pytest.raises(RuntimeError, match="StopIteration"):
        function(*inputs, **SCHEDULE | settings, backend="torch")
    assert reads == [(6,)]


@pytest.mark.parametrize(("method", "survived"), [("asarray", 3), ("sweep", 4)])
def test_a_device_out_of_memory_hands_over_to_numba(monkeypatch, method, survived):
    real, calls = getattr(TorchBackend, method), iter(range(1000))

    def failing(*arguments):
        if next(calls) >= survived:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return real(*arguments)

    monkeypatch.setattr(TorchBackend, method, failing)
    with pytest.warns(lb.LiftBregWarning, match="goes on with Numba"):
        space = lb.denoise(IMAGE, **SCHEDULE, backend="torch")
    assert space.settings["backend"] == "numba"
    assert rmse(space.iterates, lb.denoise(IMAGE, **SCHEDULE).iterates) < 2e-3


def test_a_device_that_dies_with_its_state_hands_over_too(monkeypatch):
    solved, real = [], {name: getattr(TorchBackend, name) for name in ("sweep", "to_numpy")}

    def unless_dead(name):
        def method(*arguments):
            if len(solved) > 2:
                raise RuntimeError("CUDA error: unspecified launch failure")
            solved.extend([name] * (name == "to_numpy"))
            return real[name](*arguments)

        return method

    for name in real:
        monkeypatch.setattr(TorchBackend, name, unless_dead(name))
    with pytest.warns(lb.LiftBregWarning, match="launch failure") as caught:
        space = lb.denoise(VOLUME, channel_axis=0, **SCHEDULE, backend="torch")
    assert len(caught) == 1
    assert rmse(space.iterates, lb.denoise(VOLUME, channel_axis=0, **SCHEDULE).iterates) < 3e-3


@pytest.mark.parametrize(("seconds", "expected"), [(0.1, "torch"), (9, "numba"), (np.inf, "numba")])
def test_auto_takes_a_device_that_wins_its_trial(monkeypatch, seconds, expected):
    assert backends._trial_seconds(TorchBackend(), 16) < np.inf
    monkeypatch.setattr(backends, "_has_cuda", lambda: True)
    monkeypatch.setattr(
        backends, "_trial_seconds", lambda one, _: seconds if one.name == "torch" else 1
    )
    monkeypatch.setattr(backends, "_is_device_faster", backends._is_device_faster.__wrapped__)
    assert backends.make_backend("auto", 10**6).name == expected
    assert backends.make_backend("auto", 10**3).name == "numba"


@pytest.mark.filterwarnings("ignore:.*iteration limit")
@pytest.mark.parametrize("shape", [(401, 530), (9, 150, 131)])
def test_large_images_are_halved_as_numba_does_it(shape):
    image, settings = np.random.default_rng(0).random(shape), {"weight": 3, "steps": 1}
    runs = (
        lb.denoise(image, channel_axis=None, max_iterations=6, backend=b, **settings)
        for b in ("numba", "torch")
    )
    np.testing.assert_allclose(*(run.result for run in runs), atol=1e-4)


@pytest.mark.parametrize("name", ["classical", "stereo"])
def test_a_sweep_is_one_graph_without_float64(monkeypatch, name):
    graphs = []

    def record(graph, inputs):
        graphs.append(graph)
        assert torch.float64 not in [getattr(one, "dtype", None) for one in inputs]
        return graph

    fused = torch.compile(torch_backend._sweep_once, backend=record, fullgraph=True, dynamic=False)
    monkeypatch.setattr(TorchBackend, "_sweep_once", lambda _, *arguments: fused(*arguments))
    function, inputs, settings = PROBLEMS[name]
    function(*inputs, **SCHEDULE | settings, backend="torch")
    assert len(graphs) == 1
