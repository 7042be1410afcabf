"""The cache of machine code: filling it, and an upgrade."""

import shutil
import sys

import pytest
from support import ROOT, run_python

KERNEL = """
from ._runtime.compiling import kernel
from ._solvers.part import value

@kernel
def fill(team, out):
    out[0] = value()
"""
ROUTINE = "from .._runtime.compiling import routine\n\n@routine\ndef value():\n    return {}\n"
RUN = """
import numpy as np
from napari_liftbreg._runtime.team import launch
from napari_liftbreg.whole import fill

launch(fill, 1, out := np.zeros(1))
print(int(out[0]), sum(fill.stats.cache_hits.values()))
"""


def test_a_changed_routine_in_another_file_is_compiled_again(tmp_path):
    package, skipped = tmp_path / "napari_liftbreg", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "src" / "napari_liftbreg", package, ignore=skipped)
    (package / "whole.py").write_text(KERNEL)
    for value, hits in ((1, 0), (1, 1), (22, 0)):
        (package / "_solvers" / "part.py").write_text(ROUTINE.format(value))
        assert run_python(RUN, PYTHONPATH=str(tmp_path)).split() == [str(value), str(hits)]


FIRST_PAIR = """
import sys, numpy as np, psutil, napari_liftbreg as lb
from napari_liftbreg._modes.stereo.costs import fill_volume

sys.executable = sys.argv[1]
view = np.random.default_rng(0).random((48, 64))
found = np.median(lb.stereo(view, np.roll(view, -3, axis=1)).result)
print(round(float(found)), len(fill_volume.stats.cache_misses), len(psutil.Process().children()))
"""


@pytest.mark.parametrize("has_partner", [True, False])
def test_a_first_run_shares_its_compiling_if_it_can(has_partner, tmp_path):
    python = sys.executable if has_partner else tmp_path / "python-that-is-missing"
    output = run_python(FIRST_PAIR, python, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS="2")
    assert output.split() == ["3", "0" if has_partner else "1", "0"]


def test_numbas_own_pipeline_takes_over_when_ours_fails(tmp_path):
    code = """
    import numpy as np, napari_liftbreg as lb
    from napari_liftbreg._runtime import lowering, pipeline

    del lowering.LeanLower._view
    edge = np.repeat([[0.0] * 20 + [1.0] * 20], 9, axis=0)
    ends = lb.denoise(edge, weight=2, steps=1, tol=1e-5).result[4, [0, -1]]
    print(pipeline.shortcuts_failed.is_set(), *(f"{end:.2f}" for end in ends))
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["True", "0.10", "0.90"]
