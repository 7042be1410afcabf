"""The public functions against the declarations that all front ends read."""

import inspect
import re

import pytest

import napari_liftbreg as lb
from napari_liftbreg._modes import MODES


@pytest.mark.parametrize("name", MODES)
def test_a_function_has_its_modes_inputs_settings_and_defaults(name):
    mode, function = MODES[name], getattr(lb, name)
    parameters = inspect.signature(function).parameters
    keywords = {n: p.default for n, p in parameters.items() if p.kind is p.KEYWORD_ONLY}
    declared = mode.settings.declarations()
    if mode.run_in_blocks:
        declared |= mode.options.declarations()
    assert [n for n in parameters if n not in keywords] == [one.name for one in mode.inputs]
    assert keywords == {n: one.default for n, one in declared.items()}
    described = re.findall(r"^([\w, ]+?)(?: : .*)?$", inspect.getdoc(function), re.MULTILINE)
    assert set(parameters) <= {word for line in described for word in line.split(", ")}
