"""The cache of machine code across an upgrade."""

import shutil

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
