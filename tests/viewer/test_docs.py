"""Every Python sample and `liftbreg` line in the manual runs, page by page."""

import re
import runpy
import shlex
import sys

import imageio.v3 as iio
import pytest
import skimage.data
import tifffile
from support import ROOT, square_scene

import napari_liftbreg as lb
from benchmarks.tissues import drawn_tissue
from napari_liftbreg._cli import main
from napari_liftbreg._modes.focus.sample import pebble

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def small_motorcycle(monkeypatch):
    """A band of rows has the pair's disparities, at a fraction of its time."""
    band = tuple(image[200:264] for image in skimage.data.stereo_motorcycle())
    monkeypatch.setattr(skimage.data, "stereo_motorcycle", lambda: band)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_samples_and_links(page, viewer, noisy, tmp_path, monkeypatch, small_motorcycle):
    monkeypatch.chdir(tmp_path)
    left, right, _ = square_scene()
    for name, image in {
        "cells.tif": noisy,
        "more.png": noisy,
        "im0.png": left,
        "im1.png": right,
    }.items():
        iio.imwrite(name, (255 * image.clip(0, 1)).astype("u1"))
    (tmp_path / "slices").mkdir()
    for k, image in enumerate(pebble()[0][0][::2, :96, :96]):
        iio.imwrite(f"slices/{k}.png", image)
    tifffile.imwrite("wing.tif", drawn_tissue(1)[0])
    (tmp_path / "calib.txt").write_text("cam0=[100 0 9; 0 100 9; 0 0 1]\nbaseline=4\nndisp=12")
    text, names = page.read_text(encoding="utf-8"), {"viewer": viewer}
    for language, code in BLOCKS.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in re.findall(r"^liftbreg (?!demo)(.*)", code, re.MULTILINE):
            assert main(shlex.split(line, comments=True)) == 0
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: napari_liftbreg\.(\w+)$", text, re.MULTILINE)) == lb.__all__


@pytest.mark.slow
@pytest.mark.parametrize("name", ["subgradients.py", "motorcycle.py"])
def test_examples(name, tmp_path, monkeypatch, small_motorcycle):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "figure.png")])
    runpy.run_path(str(ROOT / "examples" / name))
    assert iio.imread(tmp_path / "figure.png").std() > 20
