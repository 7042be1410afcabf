"""The manual's screenshots and figures. `scripts/pictures` sets up and runs this.

Given the names of some of its functions, it makes only their pictures.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import napari
import numpy as np
import tifffile
from matplotlib.figure import Figure
from qtpy.QtTest import QTest
from skimage.transform import resize

import napari_liftbreg as lb
from napari_liftbreg._viewer import samples

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
PLUGIN = "napari-liftbreg"


def open_viewer(sample: str | Path, *widgets: str) -> tuple[Any, ...]:
    """Open a sample or a file and some widgets, in a window of a laptop's size."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    if isinstance(sample, Path):
        viewer.open(sample, plugin="napari")
    else:
        viewer.open_sample(PLUGIN, sample)
    return viewer, *(viewer.window.add_plugin_dock_widget(PLUGIN, name)[1] for name in widgets)


def run(widget: Any, **texts: str) -> None:
    for name, text in texts.items():
        widget._fields[name].value = text
    widget.run()
    while not widget._controls.run.enabled:
        QTest.qWait(100)


def add_line(viewer: Any, inspect: Any, ends: list[list[int]], step: int) -> None:
    QTest.qWait(200)
    inspect._tabs.setCurrentIndex(1)
    inspect._tabs.currentWidget().draw.native.click()
    viewer.layers[-1].data = [np.array(ends)]
    viewer.dims.set_current_step(0, step)


def shoot(viewer: Any, name: str) -> None:
    for _ in range(5):
        QTest.qWait(200)
    iio.imwrite(PICTURES / name, viewer.screenshot(canvas_only=False, flash=False)[..., :3])


def stereo_screenshot() -> None:
    viewer, stereo, _ = open_viewer("motorcycle", "Stereo", "Inspect")
    run(stereo)
    viewer.dims.set_current_step(0, 3)
    shoot(viewer, "viewer.png")
    viewer.close()


def profile_screenshot() -> None:
    viewer, inspect = open_viewer("discs", "Inspect")
    lb.stream("denoise", viewer.layers[0], viewer=viewer).wait()
    add_line(viewer, inspect, [[40, 10], [270, 290]], step=3)
    shoot(viewer, "profile.png")
    viewer.close()


def microscopy_tutorial() -> None:
    """The time-lapse is a window that moves over the sample."""
    cell = samples.micrograph()[0][0]
    movie = np.stack([cell[230 + 6 * k : 510 + 6 * k, 260:540] for k in range(6)])
    with tempfile.TemporaryDirectory() as folder:
        path, metadata = Path(folder) / "cell.tif", {"axes": "TYX", "unit": "um", "finterval": 2}
        tifffile.imwrite(path, movie, imagej=True, resolution=(9.35, 9.35), metadata=metadata)
        viewer, denoise = open_viewer(path, "Denoise")
        run(denoise)
        shoot(viewer, "tutorial-run.png")
        denoise._results.view.value = "removed"
        shoot(viewer, "tutorial-removed.png")
        viewer.close()


def paper_tutorial() -> None:
    viewer, stereo, inspect = open_viewer("motorcycle", "Stereo", "Inspect")
    run(stereo, preset="paper", disparity="0,64", weight="0.35", steps="30")
    add_line(viewer, inspect, [[250, 5], [250, 735]], step=4)
    shoot(viewer, "tutorial-profile.png")
    viewer.close()


def surface_screenshot() -> None:
    """The window with the projection, above the canvas in three ways of checking the surface."""
    viewer, surface = open_viewer("epithelium", "Surface projection")
    run(surface)
    shoot(viewer, "surface.png")
    window, panels = iio.imread(PICTURES / "surface.png"), []
    surface._results.check.native.click()
    for angle in ("slice by slice", "section along x", "in 3-D"):
        surface._results.angle.value = angle
        QTest.qWait(500)
        panels.append(viewer.screenshot(flash=False)[..., :3])
    row = np.hstack([panel[: len(panels[0])] for panel in panels])
    size = len(row) * window.shape[1] // row.shape[1], window.shape[1]
    row = resize(row, size, preserve_range=True).astype(np.uint8)
    iio.imwrite(PICTURES / "surface.png", np.vstack([window, row]))
    viewer.close()


def sheet(name: str, rows: list[dict[str, np.ndarray]], limits: Any = None) -> None:
    """The images of a row share the first one's contrast."""
    figure = Figure(figsize=(3.4 * len(rows[0]), 3.6 * len(rows)), layout="constrained")
    for cells, row in zip(
        figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
    ):
        low, high = limits or np.quantile(next(iter(row.values())), [0.002, 0.998])
        for cell, (title, image) in zip(cells, row.items(), strict=True):
            cell.imshow(image, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
            cell.set(title=title, xticks=[], yticks=[])
    figure.savefig(PICTURES / name, dpi=90)


def cells() -> dict[str, np.ndarray]:
    files = sorted((Path(os.environ["LIFTBREG_DATA"]) / "cells").iterdir())
    return {path.stem: iio.imread(path) for path in files}


def before_and_after() -> None:
    part, rows = np.s_[270:370, 150:250], []
    for name, image in cells().items():
        space = lb.denoise(image)
        coarse = space.iterates[4][part]
        rows.append({name: image[part], "result": space.result[part], "step 5": coarse})
    sheet("cells.png", rows, limits=(2, 70))


def filters() -> None:
    discs, micrograph = samples.discs()[0][0], cells()["body"]
    space = lb.denoise(discs, weight=30, growth=1.15, steps=12)
    steps = np.arange(1, len(space) + 1)
    middle = (steps >= 4) & (steps <= 6)
    first = {
        "input": discs,
        "steps 4 to 6 stopped": space.filter(~middle),
        "steps 4 to 6 passed": space.filter(middle, start=0) + 0.2,
    }
    space = lb.denoise(micrograph)
    large = np.arange(1, len(space) + 1) <= 5
    second = {
        "input": micrograph,
        "low-pass, to step 5": space.filter(large),
        "high-pass, from step 6": space.filter(~large, start=0) + 2 * micrograph.mean(),
    }
    sheet(
        "filters.png", [first, {title: image[128:384, 128:384] for title, image in second.items()}]
    )


def fly_eye() -> None:
    files = sorted((Path(os.environ["LIFTBREG_DATA"]) / "focus/real/fly-eye").iterdir())
    space, part = lb.focus(files), np.s_[250:850, 380:1060]
    colour = {"slice 4 of 16": iio.imread(files[3]), "fused": space.fused.astype(np.uint8)}
    maps = {
        "step 3": space.iterates[2],
        "result": space.result,
        "confidence": 15 * space.confidence,
    }
    sheet("focus.png", [{name: one[part] for name, one in (colour | maps).items()}], limits=(0, 15))


if __name__ == "__main__":
    figures = before_and_after, filters, fly_eye
    screenshots = stereo_screenshot, profile_screenshot, microscopy_tutorial, paper_tutorial
    for make in (*figures, *screenshots, surface_screenshot):
        if len(sys.argv) == 1 or make.__name__ in sys.argv:
            make()
