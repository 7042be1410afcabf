"""The cache of machine code: whatever is wrong with it, the kernel is compiled again."""

import errno
import os
import re
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from support import ROOT, run_python

from napari_liftbreg._runtime import cache

KERNEL = """
from napari_liftbreg._runtime.compiling import kernel, routine

@routine
def factor():
    return {}

@kernel
def scale(values):
    for k in range(len(values)):
        values[k] *= factor()
"""


class Release:
    """A module with one kernel. Each run imports it anew, as a new process would."""

    def __init__(self, folder, monkeypatch):
        self.file, self.cache, self._monkeypatch = folder / "one.py", folder / "cache", monkeypatch
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(self.cache))
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(self.cache))
        self.install(2)

    def install(self, factor):
        self.file.write_text(KERNEL.format(factor))
        os.utime(self.file, (1e9, 1e9))  # as installers that keep the dates do

    def run(self, dtype=float):
        """The kernel's factor, and whether it came from the cache."""
        cache._folder_digest.cache_clear()
        module = type(sys)("one")
        module.__file__ = str(self.file)
        self._monkeypatch.setitem(sys.modules, "one", module)
        exec(compile(self.file.read_text(), self.file, "exec"), vars(module))
        module.scale(values := np.ones(3, dtype))
        return values[-1], bool(module.scale.ensure_compiled((values,)).stats.cache_hits)

    def files(self, pattern="*.*"):
        return sorted(path for path in self.cache.rglob(pattern) if path.is_file())


@pytest.fixture
def release(tmp_path, monkeypatch):
    return Release(tmp_path, monkeypatch)


def test_an_upgrade_is_compiled_once_and_leaves_no_old_files(release):
    assert [release.run(), release.run()] == [(2, False), (2, True)]
    old = release.files()
    release.install(3)
    assert [release.run(), release.run()] == [(3, False), (3, True)]
    assert len(release.files()) == len(old)
    assert not set(release.files()) & set(old)


def flip_a_bit(content):
    return content[:900] + bytes([content[900] ^ 1]) + content[901:] if content[900:] else b"?"


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "cut off": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "one bit": lambda path: path.write_bytes(flip_a_bit(path.read_bytes())),
    "deleted": lambda path: path.unlink(),
}


@pytest.mark.parametrize("ending", ["nbi", "nbc", "checksum"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(release, ending, damage):
    release.run()
    (path,) = release.files(f"*.{ending}")
    DAMAGE[damage](path)
    assert [release.run(), release.run()] == [(2, False), (2, True)]


def test_a_folder_in_the_place_of_a_file_does_no_harm(release):
    release.run()
    (path,) = release.files("*.nbi")
    path.unlink()
    path.mkdir()
    assert release.run() == (2, False)


def test_swapped_machine_code_is_not_run(release):
    release.run(float), release.run(np.int32)
    one, other = release.files("*.nbc")
    contents = one.read_bytes(), other.read_bytes()
    one.write_bytes(contents[1]), other.write_bytes(contents[0])
    assert [release.run(float), release.run(np.int32)] == [(2, False), (2, False)]


@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
def test_a_full_disk_during_an_upgrade_leaves_no_old_code_in_use(release, monkeypatch, ending):
    def replace_unless_full(source, target, replace=os.replace):
        if str(target).endswith(ending):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    release.run()
    release.install(3)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_unless_full)
        assert release.run() == (3, False)
    assert [release.run(), release.run()] == [(3, False), (3, True)]


def test_an_error_in_a_kernel_is_raised(release):
    release.install('"no number"')
    with pytest.raises(numba.TypingError):
        release.run()


@pytest.mark.slow
def test_cold_processes_that_compile_at_once_keep_their_own_kernels(release):
    code = "import sys, numpy, one; one.scale(x := numpy.ones(3, sys.argv[1])); print(*map(int, x))"
    for _ in range(2):
        processes = [
            subprocess.Popen(
                [sys.executable, "-c", code, dtype], cwd=release.file.parent, stdout=subprocess.PIPE
            )
            for dtype in ("f8", "f4", "i8", "i2", "f8")
        ]
        assert {process.communicate()[0].strip() for process in processes} == {b"2 2 2"}


@pytest.mark.slow
def test_a_changed_routine_in_another_folder_is_compiled_again(tmp_path):
    package, skipped = tmp_path / "napari_liftbreg", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "src" / "napari_liftbreg", package, ignore=skipped)
    (package / "_modes" / "whole.py").write_text(
        "from .._runtime.compiling import kernel\nfrom .._solvers.part import value\n"
        "@kernel\ndef fill(out):\n    out[0] = value()\n"
    )
    routine = "from .._runtime.compiling import routine\n@routine\ndef value():\n    return {}\n"
    code = """
    import numpy as np
    from napari_liftbreg._modes.whole import fill
    fill(out := np.zeros(1))
    print(int(out[0]), len(fill.ensure_compiled((out,)).stats.cache_hits))
    """
    for value, hits in ((1, 0), (1, 1), (22, 0)):
        (package / "_solvers" / "part.py").write_text(routine.format(value))
        assert run_python(code, PYTHONPATH=str(tmp_path)).split() == [str(value), str(hits)]


def test_the_source_uses_no_internals_of_numba():
    source = ROOT / "src" / "napari_liftbreg"
    for path in source.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert set(re.findall(r"(?:from|import) (numba[\w.]*)", text)) <= {
            "numba",
            "numba.extending",
        }
        assert not re.search(r"numba\.(core|np|_[a-z])", text)
        assert path.name == "cache.py" or ".stats" not in text


@pytest.mark.slow
def test_the_package_runs_without_what_the_cache_needs_of_numba(tmp_path):
    code = """
    import numba, numpy as np

    for base in type(numba.njit(lambda: 0)).__mro__:
        if "stats" in vars(base):
            del base.stats
    import napari_liftbreg as lb

    edge = np.repeat([[0.0] * 20 + [1.0] * 20], 9, axis=0)
    print(*lb.denoise(edge, weight=2, steps=1, tol=1e-5).result[4, [0, -1]].round(2))
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["0.1", "0.9"]
    assert not list(tmp_path.rglob("*.nbc"))
