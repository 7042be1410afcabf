"""`liftbreg demo`, which runs stereo on the Motorcycle pair, in napari or into files."""

import itertools
import math
import os
import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .._api import stereo
from .._iteration.scale_space import ScaleSpace
from .._modes.stereo.accuracy import accuracy

_COLUMNS = 4


def run_in_viewer() -> None:
    """Open napari with the sample pair and the Stereo and Inspect widgets, and start a run."""
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-liftbreg", "motorcycle")
    _, widget = viewer.window.add_plugin_dock_widget("napari-liftbreg", "Stereo")
    viewer.window.add_plugin_dock_widget("napari-liftbreg", "Inspect")
    widget.run()
    napari.run()


def contact_sheet(left: np.ndarray, space: ScaleSpace) -> Image.Image:
    """Draw the left view, each iterate and the result as titled half-size tiles of one image."""
    from napari.utils.colormaps import AVAILABLE_COLORMAPS

    def coloured(disparity: np.ndarray) -> np.ndarray:
        fractions = np.interp(disparity, space.settings["disparity"], (0, 1)).ravel()
        colours = AVAILABLE_COLORMAPS["turbo"].map(fractions)[:, :3]
        return (255 * colours).astype(np.uint8).reshape(*disparity.shape, 3)

    steps = {f"step {k}": coloured(iterate) for k, iterate in enumerate(space.iterates, 1)}
    tiles = {"left view": left, **steps, "result": coloured(space.result)}
    height, width = (side // 2 for side in space.result.shape)
    sheet = Image.new("RGB", (_COLUMNS * width, math.ceil(len(tiles) / _COLUMNS) * height))
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(18)
    for k, (title, pixels) in enumerate(tiles.items()):
        x, y = k % _COLUMNS * width, k // _COLUMNS * height
        sheet.paste(Image.fromarray(pixels).resize((width - 2, height - 2)), (x, y))
        pen.text((x + 8, y + 6), title, font=font, stroke_width=2, stroke_fill="black")
    return sheet


def run_into_files(folder: Path | None) -> None:
    """Run the sample pair, and write its store, TIFF stacks and a contact sheet.

    The folder must be empty or new. By default it is the first free name like demo-output.
    """
    names = itertools.chain(["demo-output"], (f"demo-output-{k}" for k in itertools.count(2)))
    folder = folder or next(Path(name) for name in names if not Path(name).exists())
    if folder.exists() and any(folder.iterdir()):
        raise SystemExit(f"{folder} is not empty. Name another folder.")
    from .._modes.stereo.sample import motorcycle

    truth, right, left = (image for image, _, _ in motorcycle())
    space = stereo(left, right)
    space.save(folder / "motorcycle.zarr")
    for what in ("iterates", "differences", "result"):
        space.export(folder / f"{what}.tif", what)
    contact_sheet(left, space).save(folder / "contact-sheet.png")
    print(f"{len(space)} steps; {accuracy(space.result, truth)}.")
    print(f"The stacks and a contact sheet are in {folder.absolute()}")


def run(folder: Path | None, headless: bool) -> None:
    """Run the demo in napari, or into files if that is asked for or there is no display."""
    has_no_display = sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))
    )
    run_into_files(folder) if headless or has_no_display else run_in_viewer()
