"""The package as a user gets it, outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig

import pytest
from support import ROOT, run_python

CHECK = """
import npe2, napari_liftbreg as lb

plugins = npe2.PluginManager.instance()
plugins.discover()
manifest = plugins.get_manifest("napari-liftbreg")
manifest.validate_imports()
((image, _, _),) = plugins.commands.execute("napari-liftbreg.discs")
print(lb.__file__, len(lb.denoise(image[:40, :40], steps=2)))
"""


def pip(*arguments):
    subprocess.run(
        [sys.executable, "-m", "pip", *map(str, arguments), "--no-deps", "-q"], check=True
    )


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(ROOT / "src", folder / "src", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "docs", folder / "docs")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    author = [
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "-c",
        "commit.gpgsign=false",
    ]
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Copy"]):
        subprocess.run(["git", *command], cwd=folder, check=True)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_napari_finds_the_installed_plugin(clone, tmp_path, route):
    package = f"git+{clone.as_uri()}"
    if route == "wheel":
        pip("wheel", clone, "--wheel-dir", tmp_path)
        (package,) = tmp_path.glob("*.whl")
    pip("install", package, "--target", tmp_path / "site")
    location, steps = run_python(CHECK, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site")).split()
    assert location.startswith(str(tmp_path))
    assert steps == "2"
    assert (tmp_path / "site/napari_liftbreg/_manual/pictures/tutorial-run.png").exists()


def test_the_manifest_is_valid():
    command = [sys.executable, "-m", "npe2", "validate", "--imports", ROOT / "napari.yaml"]
    assert "valid!" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_the_demo_without_a_display(tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    script = [shutil.which("liftbreg", path=sysconfig.get_path("scripts")), "demo", "--headless"]
    subprocess.run(script, cwd=tmp_path, check=True)
    written = {path.name for path in (tmp_path / "demo-output").iterdir()}
    assert written >= {"contact-sheet.png", "iterates.tif", "differences.tif", "motorcycle.zarr"}
