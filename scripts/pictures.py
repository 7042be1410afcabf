"""The manual's screenshots and figures. `scripts/pictures` sets up and runs this."""

import os
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import napari
import numpy as np
from matplotlib.figure import Figure
from qtpy.QtTest import QTest

import napari_liftbreg as lb
from napari_liftbreg._viewer import samples

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
PLUGIN = "napari-liftbreg"


def open_viewer(sample: str, *widgets: str) -> tuple[Any, ...]:
    viewer = napari.Viewer()
    viewer.window.resize(1500, 950)
    viewer.open_sample(PLUGIN, sample)
    return viewer, *(viewer.window.add_plugin_dock_widget(PLUGIN, name)[1] for name in widgets)


def shoot(viewer: Any, name: str) -> None:
    QTest.qWait(500)
    viewer.fit_to_view()
    QTest.qWait(500)
    iio.imwrite(PICTURES / name, viewer.screenshot(canvas_only=False, flash=False)[..., :3])
    viewer.close()


def stereo_screenshot() -> None:
    viewer, stereo, _ = open_viewer("motorcycle", "Stereo", "Inspect")
    stereo.run()
    stereo._handle.wait()
    viewer.dims.set_current_step(0, 3)
    shoot(viewer, "viewer.png")


def profile_screenshot() -> None:
    viewer, inspect = open_viewer("discs", "Inspect")
    lb.stream("denoise", viewer.layers[0], viewer=viewer).wait()
    QTest.qWait(200)
    inspect._tabs.setCurrentIndex(1)
    inspect._tabs.currentWidget().draw.native.click()
    viewer.layers[-1].data = [np.array([[40, 10], [270, 290]])]
    viewer.dims.set_current_step(0, 3)
    shoot(viewer, "profile.png")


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
    for make in (before_and_after, filters, fly_eye, stereo_screenshot, profile_screenshot):
        make()
