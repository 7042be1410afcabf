"""The torch back end, on the CPU."""

import itertools

import numpy as np
import pytest
import torch
from support import pair_of, rmse, square_scene

import napari_liftbreg as lb
from napari_liftbreg._solvers import backends, torch_backend
from napari_liftbreg._solvers.torch_backend import TorchBackend, compiled
from napari_liftbreg._solvers.torch_backend.sweeper import TorchSweeper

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
SLOW = "coarse start", "cost volume"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PROBLEMS]
)
@pytest.mark.slow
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

    monkeypatch.setattr(torch_backend, "_best_device", lambda: "meta")
    monkeypatch.setattr(torch.Tensor, "tolist", read_gap)
    function, inputs, settings = PROBLEMS[name]
    with pytest.raises(RuntimeError, match="StopIteration"):
        function(*inputs, **SCHEDULE | settings, backend="torch")
    assert reads == [(6,)]


def fail_from_call(monkeypatch, survived, error, *methods):
    """Make the methods raise, once they have been called `survived` times in all."""
    calls = itertools.count()

    def failing(real):
        def method(*arguments):
            if next(calls) >= survived:
                raise error
            return real(*arguments)

        return method

    for owner, name in methods:
        monkeypatch.setattr(owner, name, failing(getattr(owner, name)))


@pytest.mark.parametrize("method", [(TorchBackend, "asarray"), (TorchSweeper, "sweep")])
def test_a_device_out_of_memory_hands_over_to_numba(monkeypatch, method):
    fail_from_call(monkeypatch, 4, torch.cuda.OutOfMemoryError("CUDA out of memory"), method)
    with pytest.warns(lb.LiftBregWarning, match="goes on with Numba"):
        space = lb.denoise(IMAGE, **SCHEDULE, backend="torch")
    assert space.settings["backend"] == "numba"
    assert rmse(space.iterates, lb.denoise(IMAGE, **SCHEDULE).iterates) < 2e-3


@pytest.mark.parametrize("survived", [0, 3, 7, 8, 15, 21, 28])
def test_a_device_that_dies_with_its_state_hands_over_too(monkeypatch, survived):
    """Seven channels are read after each solve, and again after each new subgradient."""
    error = RuntimeError("CUDA error: unspecified launch failure")
    fail_from_call(monkeypatch, survived, error, (TorchBackend, "to_numpy"))
    with pytest.warns(lb.LiftBregWarning, match="launch failure") as caught:
        space = lb.denoise(VOLUME, channel_axis=0, **SCHEDULE, backend="torch")
    assert len(caught) == 1
    assert rmse(space.iterates, lb.denoise(VOLUME, channel_axis=0, **SCHEDULE).iterates) < 3e-3


@pytest.mark.parametrize("survived", [0, 5, 14])
def test_a_device_that_dies_on_a_coarse_grid_hands_over(monkeypatch, survived):
    pair, settings = pair_of(np.full((130, 131), 3)), {"labels": 3, "tol": 0.05, "steps": 2}
    fail_from_call(monkeypatch, survived, RuntimeError("CUDA error"), (TorchBackend, "to_numpy"))
    with pytest.warns(lb.LiftBregWarning, match="goes on with Numba"):
        space = lb.stereo(*pair, **settings, backend="torch")
    assert rmse(space.iterates, lb.stereo(*pair, **settings).iterates) < 0.02


def test_an_mps_device_that_does_not_work_is_passed_over(monkeypatch):
    def out_of_memory(*arguments, device):
        raise RuntimeError("MPS backend out of memory")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch, "arange", out_of_memory)
    assert torch_backend._best_device.__wrapped__() == "cpu"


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


@pytest.fixture
def compile_with(monkeypatch):
    """Makes the CPU take the compiled path of CUDA, with the given back end of `torch.compile`."""

    def use(backend):
        def compile_whole(function, mode, dynamic, real=torch.compile):
            return real(function, backend=backend, fullgraph=True, dynamic=dynamic)

        def make(self):
            self.device, self.compiles = torch.device("cpu"), True

        monkeypatch.setattr(torch, "compile", compile_whole)
        monkeypatch.setattr(TorchBackend, "__init__", make)

    yield use
    compiled._compiled_for.cache_clear()
    compiled.has_failed.clear()


@pytest.fixture
def graphs(compile_with):
    found = []

    def record(graph, inputs):
        found.append([getattr(one, "dtype", None) for one in inputs])
        return graph

    compile_with(record)
    yield found
    assert not compiled.has_failed.is_set()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["classical", "channels", "stereo"])
def test_a_sweep_is_one_graph_without_float64(graphs, name):
    function, inputs, settings = PROBLEMS[name]
    space = function(*inputs, **SCHEDULE | settings, backend="torch")
    assert len(graphs) == 1
    assert torch.float64 not in graphs[0]
    assert rmse(space.iterates, function(*inputs, **SCHEDULE | settings).iterates) < 0.01


def test_costs_of_another_contrast_need_no_new_graph(graphs):
    for cost in (COST[:, 0], COST[:, 1] ** 2):
        lb.solve(cost, np.linspace(0, 1, 9), labels=2, **SCHEDULE, backend="torch")
    assert len(graphs) == 1


@pytest.mark.slow
def test_every_shape_is_compiled_once(graphs):
    for width in [*range(5, 15), 5, 14]:
        lb.denoise(IMAGE[:1, :width], weight=1, steps=1, backend="torch")
    assert len(graphs) == 10


def test_a_compiler_that_fails_is_tried_once(compile_with):
    attempts = []

    def without_triton(graph, inputs):
        attempts.append(graph)
        raise RuntimeError("Cannot find a working triton installation")

    compile_with(without_triton)
    space = lb.denoise(IMAGE, tile=16, **SCHEDULE, backend="torch")
    assert len(attempts) == 1
    assert rmse(space.iterates, lb.denoise(IMAGE, tile=16, **SCHEDULE).iterates) < 1e-3
