import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from support import square_scene

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._files.pfm import read_pfm
from napari_liftbreg._iteration.request import Request


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, noisy):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", noisy)
    for name, view in zip(("left.png", "right.png"), square_scene(), strict=False):
        iio.imwrite(name, (255 * view).astype(np.uint8))


def liftbreg(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def test_the_command_gives_what_the_function_does(noisy):
    assert liftbreg("denoise in.npy -o out.zarr --steps 3 --tv anisotropic --spacing 2,1") == 0
    expected = lb.denoise(noisy, steps=3, tv="anisotropic", spacing=(2, 1))
    written = lb.load("out.zarr")
    np.testing.assert_array_equal(written.iterates, expected.iterates)
    np.testing.assert_array_equal(written.result, expected.result)
    assert written.settings == expected.settings


@pytest.mark.parametrize("disparity", ["-2,12", "-2 12"])
def test_stereo_to_pfm_and_to_depth(disparity):
    assert liftbreg(f"stereo left.png right.png --disparity {disparity} -o d.pfm") == 0
    assert read_pfm(Path("d.pfm"))[32, 56] == pytest.approx(8, abs=0.2)
    Path("calib.txt").write_text("cam0=[100 0 9; 0 100 9; 0 0 1]\nbaseline=4\ndoffs=2\nndisp=12")
    assert liftbreg("stereo left.png right.png --calibration calib.txt --depth -o z.tif") == 0
    assert tifffile.imread("z.tif")[32, 56] == pytest.approx(40, rel=0.02)


def test_a_bad_file_is_reported_and_the_rest_go_on(capsys, noisy):
    Path("bad.png").write_text("no picture")
    iio.imwrite("left.png", (255 * (noisy - noisy.min()) / np.ptp(noisy)).astype(np.uint8))
    assert liftbreg("denoise bad.png left.png gone.tif in.npy -o out --format tif --steps 2") == 1
    assert sorted(os.listdir("out")) == ["in.tif", "left.tif"]
    lines = capsys.readouterr().err.splitlines()
    assert sum("note: in.npy: Noise" in line for line in lines) == 1
    first, second = (line for line in lines if "note:" not in line)
    assert "bad.png" in first
    assert "gone.tif" in second


def test_inputs_of_one_name_do_not_collide():
    images = {"a": np.eye(8), "b": 1 - np.eye(8)}
    for name, image in images.items():
        Path(name).mkdir()
        np.save(f"{name}/x.npy", image)
    assert liftbreg("denoise a/x.npy b/x.npy -o out") == 0
    assert sorted(os.listdir("out")) == ["a-x.zarr", "b-x.zarr"]
    for name, image in images.items():
        np.testing.assert_array_equal(lb.load(f"out/{name}-x.zarr").source, image)


def contents(name):
    """The bytes of a file, or of each file in a folder."""
    return {
        path: path.read_bytes() for path in (Path(name), *Path(name).rglob("*")) if path.is_file()
    }


@pytest.mark.parametrize("output", ["out.tif", "out.zarr", "out.npy"])
@pytest.mark.parametrize("source", ["in.npy", "in.zarr"])
def test_nothing_is_overwritten_unasked(source, output, noisy, capsys):
    zarr.create_array("in.zarr", data=noisy)
    assert liftbreg(f"denoise {source} -o {output} --steps 1") == 0
    first, original = contents(output), contents(source)
    assert liftbreg(f"denoise {source} -o {output} --steps 2") == 1
    assert contents(output) == first
    assert "--overwrite" in capsys.readouterr().err
    assert liftbreg(f"denoise {source} -o {output} --steps 2 --overwrite") == 0
    assert contents(output) != first
    assert liftbreg(f"denoise {source} -o {source} --overwrite") == 1
    assert contents(source) == original


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("denoise in.npy -o o.tif --weight -1", 2, "weight"),
        ("denoise in.npy -o o.tif --steps many", 2, "steps"),
        ("denoise in.npy -o o.tif --tv round", 2, "--tv"),
        ("denoise in.npy -o o.bmp", 2, "must be a folder"),
        ("denoise in.npy left.png -o o.tif", 2, "folder"),
        ("denoise in.npy", 2, "--output"),
        ("denoise in.npy left.png -o o --keep result --what iterates", 2, "leaves no iterates"),
        ("denoise in.npy -o o.png --what iterates", 2, "not a stack"),
        ("stereo left.png right.png in.npy -o o", 2, "pairs"),
        ("stereo left.png right.png -o o.tif --depth", 2, "--calibration"),
        # Only reading the files shows these. A single file might have held both views.
        ("stereo left.png -o o.tif", 1, "pairs"),
        ("stereo left.png in.npy -o o.tif", 1, "same shape"),
    ],
)
def test_errors_take_one_line(line, status, words, capsys):
    assert liftbreg(line) == status
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert sorted(os.listdir()) == ["in.npy", "left.png", "right.png"]


def test_a_terminal_shows_progress_and_needs_no_display():
    pty = pytest.importorskip("pty", reason="Windows has no pseudo-terminals")
    np.save("in.npy", np.random.default_rng(0).random((400, 400)))
    screen, terminal = pty.openpty()
    script = shutil.which("liftbreg", path=sysconfig.get_path("scripts"))
    assert script is not None
    command = [script, "denoise", "in.npy", "-o", "o.tif"]
    command += ["--tol", "1e-9", "--weight", "1", "--steps", "500", "--growth", "1"]
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    subprocess.run(["stty", "cols", "100", "rows", "24"], stdin=terminal, check=True)
    with subprocess.Popen(command, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        try:
            # Once the command has ended, reading raises on Linux and gives nothing on macOS.
            while b"/500" not in shown and (more := os.read(screen, 1000)):
                shown += more
        finally:
            process.terminate()
    os.close(screen)
    assert b"/500" in shown
    assert b"in.npy" in shown


def test_both_views_from_one_mpo_file_with_cameras_and_truth(capsys):
    left, right = (Image.open(name).convert("RGB") for name in ("left.png", "right.png"))
    left.save("pair.mpo", save_all=True, append_images=[right], quality=95)
    iio.imwrite("truth.png", (256 * square_scene()[2]).astype("u2"))
    cameras = "--focal-length 100 --baseline 4 --offset 2"
    assert liftbreg(f"stereo pair.mpo {cameras} --truth truth.png --depth -o z.tif") == 0
    assert tifffile.imread("z.tif")[32, 56] == pytest.approx(40, rel=0.02)
    assert "mean error is 0." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("denoise three.npy -o o.tif", "--channel-axis none"),
        ("denoise three.npy --time-axis 0 -o o.png", "one 2-D image"),
        ("denoise in.npy -o in.npy/o.tif", "cannot be written"),
    ],
)
def test_messages_name_flags_and_come_before_the_work(line, words, capsys, monkeypatch):
    started = []
    monkeypatch.setattr(Request, "complete", lambda request: started.append(request))
    np.save("three.npy", np.zeros((3, 9, 9)))
    assert liftbreg(line) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert "note:" not in message
    assert started == []
