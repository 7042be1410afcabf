"""The public interface: its signatures, docstrings, examples and types."""

import doctest
import inspect
import pickle
import re
import typing
from functools import cached_property

import numpy as np
import pytest
from support import assert_same_space, run_python

import napari_liftbreg as lb
from napari_liftbreg._modes import MODES


def public_objects():
    """Map the names of all exports, and of their own public methods and properties, to them."""
    found = {name: getattr(lb, name) for name in lb.__all__}
    for name, kind in list(found.items()):
        for attribute, member in vars(kind).items() if inspect.isclass(kind) else ():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, cached_property):
                member = member.func
            elif isinstance(member, classmethod | staticmethod):
                member = member.__func__
            if inspect.isfunction(member) and not attribute.startswith("_"):
                found[f"{name}.{attribute}"] = member
    return found


PUBLIC = public_objects()


@pytest.mark.parametrize("name", MODES)
def test_a_function_has_its_modes_inputs_settings_and_defaults(name):
    mode, function = MODES[name], getattr(lb, name)
    parameters = inspect.signature(function).parameters
    keywords = {n: p.default for n, p in parameters.items() if p.kind is p.KEYWORD_ONLY}
    declared = mode.settings.declarations()
    if mode.run_in_blocks:
        declared |= mode.options.declarations()
    assert [n for n in parameters if n not in keywords] == [one.name for one in mode.inputs]
    assert keywords == {n: one.default for n, one in declared.items()} | {"report": None}
    described = re.findall(r"^([\w, ]+?)(?: : .*)?$", inspect.getdoc(function), re.MULTILINE)
    assert set(parameters) <= {word for line in described for word in line.split(", ")}


def test_methods_and_both_kinds_of_property_are_found():
    assert {"FocusSpace.fuse", "RunHandle.state", "ScaleSpace.differences"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_object_is_documented_with_an_example(name):
    # Unlike `inspect.getdoc`, `__doc__` is not inherited.
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "")
    assert "\nExamples\n--------\n" in text
    assert doctest.DocTestParser().get_examples(text)
    if inspect.isfunction(PUBLIC[name]):
        signature = inspect.signature(PUBLIC[name])
        section = text.partition("\nParameters\n----------\n")[2].partition("\n\n")[0]
        entries = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?$", section, re.MULTILINE)
        described = {word for entry in entries for word in entry.split(", ")}
        assert described == set(signature.parameters) - {"self"}
        assert ("\nReturns\n-------\n" in text) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_and_prints_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert attempted and not failed, "".join(report)


def classes_in(hint):
    return [hint] * inspect.isclass(hint) + [
        kind for part in typing.get_args(hint) for kind in classes_in(part)
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_type_hints_resolve_and_returned_types_are_exported(name):
    hints = typing.get_type_hints(PUBLIC[name])
    if inspect.isclass(PUBLIC[name]):
        returned = [hint for field, hint in hints.items() if not field.startswith("_")]
    else:
        returned = [hints["return"]]
    for kind in (kind for hint in returned for kind in classes_in(hint)):
        if kind.__module__.startswith("napari_liftbreg"):
            assert PUBLIC.get(kind.__name__) is kind


@pytest.mark.parametrize("has_qt", [True, False])
def test_the_exports_and_their_hints_load_no_gui_and_no_torch(has_qt):
    code = f"""
    import sys, typing

    bindings = "PyQt5", "PyQt6", "PySide2", "PySide6"
    if not {has_qt}:
        sys.modules.update(dict.fromkeys(bindings))  # importing any of them now fails
    from napari_liftbreg import *
    from napari_liftbreg import __all__ as names

    for name in names:
        typing.get_type_hints(globals()[name])
    heavy = "napari", "qtpy", "magicgui", "torch", *bindings
    print([name for name in heavy if sys.modules.get(name)])
    """
    assert run_python(code).strip() == "[]"


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_iteration.run", "Step"),
        ("_iteration.scale_space", "ScaleSpace"),
        ("_modes.focus.space", "FocusSpace"),
        ("_runtime.monitor", "LiftBregWarning"),
        ("_viewer.handle", "Status"),
        ("_viewer.worker", "Progress"),
        ("_images.geometry", "Geometry"),
        ("_images.geometry", "Appearance"),
        ("_files.store", "_Checked"),
        ("_files.store", "_WholeStore"),
        ("_files.reading", "read_image"),
        ("_files.reading.folders", "_slice"),
        ("_files.reading.tiff_pages", "Pages"),
    ],
)
def test_the_names_in_released_pickles_still_resolve(module, name):
    """A pickle refers to a class by its module and name, also within a lazy array."""
    assert callable(pickle.loads(f"cnapari_liftbreg.{module}\n{name}\n.".encode()))


def test_steps_and_spaces_survive_pickling(noisy, tmp_path):
    space, step = lb.denoise(noisy, steps=2), next(lb.iterate("denoise", noisy))
    space.save(tmp_path / "run.zarr")
    for one in (space, lb.load(tmp_path / "run.zarr")):
        assert_same_space(pickle.loads(pickle.dumps(one)), space)
    np.testing.assert_equal(vars(pickle.loads(pickle.dumps(step))), vars(step))
