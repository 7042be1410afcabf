"""What kernels are written with, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_liftbreg._runtime.compiling import kernel
from napari_liftbreg._runtime.lanes import LANES
from napari_liftbreg._runtime.padding import as_padded, as_vectors, with_padding
from napari_liftbreg._runtime.pipeline import shortcuts_failed
from napari_liftbreg._runtime.shuffles import repeat_ends, transpose, window
from napari_liftbreg._runtime.team import launch


@kernel
def pick(team, cube, k, out):
    plane = cube[k]
    out[0], out[1], out[2] = cube[-1, k, -2], plane[k, 1], plane.size + plane[k].shape[0]
    out[3], out[4] = min(k, -3, plane[0, 0]), max(np.uint16(60_000), np.uint16(k))


@kernel
def turn(team, source, target):
    transpose(source, target, source.shape[0], source.shape[1])


@kernel
def add_neighbours(team, rows, count, out):
    repeat_ends(rows[1], count)
    for x in range(len(out)):
        out[x] = window(rows[1], LANES * x - 1) + window(rows[1], LANES * x + 1)


def test_indexing_and_extremes():
    cube, out = np.random.default_rng(0).normal(0, 9, (3, 4, 5)), np.empty(5)
    for k in range(3):
        launch(pick, 1, cube, k, out)
        assert list(out) == [cube[-1, k, -2], cube[k, k, 1], 25, min(-3, cube[k, 0, 0]), 60_000]


@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
@given(height=st.integers(1, 50), width=st.integers(1, 50))
def test_transposing_writes_all_and_nothing_else(dtype, height, width):
    source = np.arange(1, height * width + 1, dtype=dtype).reshape(height, width)
    target = np.zeros((width + 2, height + 3), dtype)
    launch(turn, 1, source, target)
    np.testing.assert_array_equal(target, np.pad(source.T, ((0, 2), (0, 3))))


@given(st.integers(1, 50))
def test_padded_rows_and_their_neighbours(width):
    values = np.random.default_rng(width).random((1, 3, width), np.float32)
    rows, out = as_padded(values), as_padded(np.zeros((1, 1, width), np.float32))
    assert as_padded(rows) is rows
    np.testing.assert_array_equal(
        with_padding(rows), np.pad(values, [(0, 0), (0, 0), (0, -width % LANES)])
    )
    launch(add_neighbours, 1, as_vectors(rows), width, as_vectors(out)[0])
    wide = np.pad(values[0, 1], 1, "edge")
    np.testing.assert_array_equal(out[0, 0], wide[:-2] + wide[2:])


def test_this_numba_takes_our_pipeline():
    launch(turn, 1, np.ones((2, 2), np.float32), np.ones((2, 2), np.float32))
    assert not shortcuts_failed.is_set()
