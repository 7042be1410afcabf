"""The Motorcycle pair, in napari or into files. `scripts/demo` sets up and runs this."""

import argparse
import itertools
import math
from pathlib import Path

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from PIL import Image, ImageDraw, ImageFont

import napari_liftbreg as lb
from napari_liftbreg._modes.stereo.accuracy import accuracy
from napari_liftbreg._modes.stereo.sample import motorcycle

COLUMNS = 4


def in_viewer() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1500, 950)
    truth, *_ = viewer.open_sample("napari-liftbreg", "motorcycle")
    _, stereo = viewer.window.add_plugin_dock_widget("napari-liftbreg", "Stereo")
    viewer.window.add_plugin_dock_widget("napari-liftbreg", "Inspect")
    stereo.truth.value = truth
    stereo._run()
    napari.run()


def contact_sheet(left: np.ndarray, space: lb.ScaleSpace) -> Image.Image:
    def coloured(disparity: np.ndarray) -> np.ndarray:
        shares = np.interp(disparity, space.settings["disparity"], (0, 1)).ravel()
        colours = AVAILABLE_COLORMAPS["turbo"].map(shares)[:, :3]
        return (255 * colours).astype(np.uint8).reshape(*disparity.shape, 3)

    steps = {f"step {k}": coloured(iterate) for k, iterate in enumerate(space.iterates, 1)}
    tiles = {"left view": left, **steps, "result": coloured(space.result)}
    height, width = (side // 2 for side in space.result.shape)
    sheet = Image.new("RGB", (COLUMNS * width, math.ceil(len(tiles) / COLUMNS) * height))
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(18)
    for k, (title, pixels) in enumerate(tiles.items()):
        x, y = k % COLUMNS * width, k // COLUMNS * height
        sheet.paste(Image.fromarray(pixels).resize((width - 2, height - 2)), (x, y))
        pen.text((x + 8, y + 6), title, font=font, stroke_width=2, stroke_fill="black")
    return sheet


def into_files(folder: Path | None) -> None:
    names = itertools.chain(["demo-output"], (f"demo-output-{k}" for k in itertools.count(2)))
    folder = folder or next(Path(name) for name in names if not Path(name).exists())
    if folder.exists() and any(folder.iterdir()):
        raise SystemExit(f"{folder} is not empty. Name another folder.")
    truth, right, left = (image for image, _, _ in motorcycle())
    space = lb.stereo(left, right)
    space.save(folder / "motorcycle.zarr")
    for what in ("iterates", "differences", "result"):
        space.export(folder / f"{what}.tif", what)
    contact_sheet(left, space).save(folder / "contact-sheet.png")
    print(f"{len(space)} steps; {accuracy(space.result, truth)}.")
    print(f"There is no display, so the stacks and a contact sheet are in {folder.absolute()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--headless", action="store_true")
    parser.add_argument("folder", nargs="?", type=Path)
    options = parser.parse_args()
    into_files(options.folder) if options.headless else in_viewer()
