"""What kernels are written with, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import run_python

from napari_liftbreg._runtime.compiling import kernel
from napari_liftbreg._runtime.lanes import LANES
from napari_liftbreg._runtime.padding import as_padded, as_vectors, with_padding
from napari_liftbreg._runtime.shuffles import repeat_ends, transpose, window
from napari_liftbreg._runtime.team import launch


@kernel
def copy(source, target):
    for y in range(len(source)):
        for x in range(source.shape[1]):
            target[y, x] = source[y, x]


@kernel
def turn(team, source, target):
    transpose(source, target, source.shape[0], source.shape[1])


@kernel
def add_neighbours(team, rows, count, out):
    repeat_ends(rows[1], count)
    for x in range(len(out)):
        out[x] = window(rows[1], LANES * x - 1) + window(rows[1], LANES * x + 1)


def test_each_memory_layout_gets_code_of_its_own():
    values = np.arange(48.0).reshape(6, 8)
    fortran, frozen = np.asfortranarray(values), np.broadcast_to(values, values.shape)
    unaligned = np.frombuffer(b"0" + values.tobytes(), float, offset=1).reshape(6, 8)
    for source in (values, fortran, values[::2, ::3], values[::-1], fortran, frozen, unaligned):
        copy(source, target := np.empty(source.shape))
        np.testing.assert_array_equal(target, source)


def test_disabling_the_compiler_gets_an_error_that_names_it():
    code = """
    import numpy, napari_liftbreg as lb
    try:
        lb.denoise(numpy.eye(8))
    except RuntimeError as error:
        print(error)
    """
    assert "NUMBA_DISABLE_JIT is set" in run_python(code, NUMBA_DISABLE_JIT="1")


@given(height=st.integers(1, 50), width=st.integers(1, 50))
def test_transposing_writes_all_and_nothing_else(height, width):
    source = np.arange(1, height * width + 1, dtype=np.float32).reshape(height, width)
    target = np.zeros((width + 2, height + 3), np.float32)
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
