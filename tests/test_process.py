"""What needs a process of its own."""

import subprocess
import sys

import pytest
from support import run_python

VIEWER = """
import napari, numpy as np, napari_liftbreg as lb
from qtpy.QtTest import QTest

viewer = napari.Viewer()
image = np.random.default_rng(0).random((400, 400))
viewer.add_image(image)
"""


def test_importing_loads_no_gui_and_no_torch():
    code = """
    import sys, numpy, napari_liftbreg as lb
    lb.denoise(numpy.eye(8))
    print([name for name in ("torch", "napari", "qtpy", "magicgui") if name in sys.modules])
    import torch
    print(*(len(lb.denoise(numpy.eye(8), steps=2, backend=name)) for name in ("auto", "torch")))
    """
    assert run_python(code).splitlines() == ["[]", "2 2"]


@pytest.mark.slow
def test_with_torch_first_and_no_writable_cache():
    # Permissions do not stop root, so the folders refuse in the way that Numba tries them.
    code = """
    import tempfile, torch, numpy

    def refuse(*args, **keywords):
        raise PermissionError

    tempfile.TemporaryFile = refuse
    import napari_liftbreg as lb
    from napari_liftbreg._solvers.numba_backend.loop import iterate
    steps = len(lb.denoise(numpy.eye(8), weight=1, steps=2))
    print(steps, *(one.stats.cache_path for one in iterate._by_signature.values()))
    """
    assert run_python(code).split() == ["2", "None"]


@pytest.mark.slow
@pytest.mark.parametrize("binding", ["pyqt6", "pyside6"])
def test_two_runs_beside_a_labels_layer_on_the_workqueue_layer(binding):
    code = """
import qtpy

names = ("Denoise", "Stereo", "Cost volume", "Inspect")
widgets = [viewer.window.add_plugin_dock_widget("napari-liftbreg", name)[1] for name in names]
labels = viewer.add_labels((image * 1e6).astype(np.int32))
widgets[0]._controls.run.native.click()
runs = [widgets[0]._work.drivers[0], lb.stream("stereo", image, np.roll(image, -3, 1), steps=2)]
while any(run.state == "running" for run in runs):
    labels.refresh()
    QTest.qWait(20)
for tab in range(5):
    widgets[3]._tabs.setCurrentIndex(tab)
print(qtpy.API, *(run.state for run in runs))
viewer.close()
"""
    output = run_python(VIEWER + code, QT_API=binding, NUMBA_THREADING_LAYER="workqueue")
    assert output.split() == [binding, "finished", "finished"]


@pytest.mark.slow
@pytest.mark.parametrize("is_cold", [True, False])
def test_closing_the_viewer_in_mid_run_ends_the_process(is_cold, tmp_path, monkeypatch):
    """The run would take hours, so the limit here is one of liveness, not of speed."""
    sign = 'phase == "compiling"' if is_cold else "gap"
    code = f"""
from qtpy.QtCore import QTimer

endless = dict(weight=1, growth=1, steps=2000, tol=1e-12, max_iterations=10**9)
run = lb.stream("denoise", image, data_term="truncated", **endless)
while run.state == "running" and not run._driver.worker.latest.{sign}:
    QTest.qWait(20)
QTimer.singleShot(500, lambda: (print(run.state, flush=True), viewer.close()))
napari.run()
"""
    if is_cold:
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", VIEWER + code], **pipes) as process:
        try:
            assert process.stdout.readline() == "running\n"
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 0
    assert "Traceback" not in errors
