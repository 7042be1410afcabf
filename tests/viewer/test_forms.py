"""Plain words, and forms that fit a laptop's screen."""

import dataclasses
import re

import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QApplication,
    QComboBox,
    QLabel,
    QScrollArea,
    QSlider,
    QSpinBox,
    QTextBrowser,
)

from napari_liftbreg._settings.declared import setting
from napari_liftbreg._settings.kinds import SWITCH
from napari_liftbreg._viewer.widgets.denoise import DenoiseWidget

FORMS = ["Denoise", "Stereo", "Focus", "Surface projection", "Cost volume"]


def visible_words(widget):
    shown = [
        one for one in widget.native.findChildren((QLabel, QAbstractButton)) if one.isVisible()
    ]
    lists = [one for one in widget.native.findChildren(QComboBox) if one.isVisible()]
    return {one.text() for one in shown} | {one.currentText() for one in lists}


def test_the_first_view_has_only_what_must_be_decided(model_user, noisy):
    model_user.viewer.add_image(noisy, name="cells")
    widget = model_user.open("Denoise")
    buttons = {"Run", "Folder…", "▸ Advanced", "Copy as Python", "Help"}
    assert visible_words(widget) == {"image", "cells", *buttons}
    model_user.click(widget, "▸ Advanced")
    assert {"<b>Noise</b>", "kind of noise", "ordinary grain"} <= visible_words(widget)


@pytest.mark.parametrize("name", FORMS)
def test_tooltips_give_the_python_keyword(model_user, name):
    widget = model_user.open(name)
    for keyword, field in widget._fields.items():
        assert re.search(f"In Python: <code>{keyword}[=<]", field.native.toolTip())


def test_a_setting_that_the_forms_do_not_know_is_under_advanced(model_user):
    mode = DenoiseWidget.mode
    fields = [("new_switch", bool, setting(SWITCH, "A new one.", False))]
    settings = dataclasses.make_dataclass("Newer", fields, bases=(mode.settings,), frozen=True)

    class Newer(DenoiseWidget):
        pass

    Newer.mode = dataclasses.replace(mode, settings=settings)
    model_user.widgets.append(widget := Newer(model_user.viewer))
    assert widget._section.forms["Other"].new_switch.text == "new switch"


def tab_stops(widget):
    first = one = widget.image.native
    stops = [first]
    while (one := one.nextInFocusChain()) is not first:
        if one.isVisible() and one.isEnabled() and one.focusPolicy() & Qt.FocusPolicy.TabFocus:
            stops.append(one)
    return stops


def test_tab_skips_advanced_while_it_is_folded(model_user, noisy):
    model_user.viewer.add_image(noisy)
    widget = model_user.open("Denoise")
    texts = [one.text() for one in tab_stops(widget)[1:]]
    assert texts == ["Run", "Folder…", "▸ Advanced", "Copy as Python", "Help"]
    model_user.click(widget, "▸ Advanced")
    assert widget._fields["noise"].native in tab_stops(widget)


def test_the_status_is_short_and_the_report_is_under_details(model_user, noisy):
    model_user.viewer.add_image(noisy, name="cells")
    widget = model_user.open("Denoise")
    model_user.run(widget)
    space = model_user.layer("result").metadata["liftbreg"].space
    lines = ["Finished “cells”.", f"Step {space.chosen + 1} is recommended."]
    assert model_user.status(widget).split("<br>") == lines
    assert not widget._controls.details.visible
    model_user.click(widget, "Details")
    assert widget._controls.details.visible
    for line in space.settings["report"]:
        assert line.partition(":")[0] in model_user.details(widget)


@pytest.mark.parametrize("name", [*FORMS, "Inspect"])
def test_help_opens_the_widgets_page(model_user, name):
    widget = model_user.open(name)
    model_user.click(widget, "Help")
    window = widget.native.findChild(QTextBrowser)
    assert window.isVisible() and name in window.toPlainText()
    assert "](" not in window.toPlainText()
    window.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        ("Denoise", "Stereo", "Inspect"),
        ("Denoise", "Stereo", "Focus"),
        ("Denoise", "Focus", "Surface projection"),
    ],
)
def test_three_widgets_fit_a_laptop(user, viewer, noisy, names):
    viewer.add_image(noisy, name="an image with a name that is much too long for any field")
    widgets = [user.open(name) for name in names]
    user.run(widgets[0], steps="2")
    user.until(lambda: not widgets[0]._results.export.native.visibleRegion().isEmpty())
    window = widgets[0].native.window()
    assert (window.width(), window.height()) == (1366, 768)
    assert window.minimumSizeHint().height() <= 700
    assert viewer.canvas.size[1] >= 600
    # A scroll bar may show for a moment, before the docks have shared the height.
    scrolls = [widget.native.findChild(QScrollArea) for widget in widgets]
    user.until(lambda: all(one.widget().width() <= one.viewport().width() for one in scrolls))
    controls = [one._controls.run for one in widgets if hasattr(one, "_controls")]
    for control in (*controls, widgets[0]._controls.status, widgets[0]._results.export):
        assert control.native.visibleRegion().boundingRect().size() == control.native.size()


@pytest.mark.slow
def test_no_button_or_value_is_cut_off_among_three_widgets(user, viewer, noisy):
    viewer.add_image(noisy)
    widget, inspect, _ = map(user.open, ("Denoise", "Inspect", "Focus"))
    user.run(widget, steps="2")
    widget._results.sharpness.value = 5
    viewer.add_shapes()  # the forms get a further row
    amount = widget._results.amount.native
    assert amount.sizeHint().width() <= amount.width()
    buttons = widget._copy_button.native, inspect._save.native
    user.until(lambda: all(b.visibleRegion().boundingRect().size() == b.size() for b in buttons))


def test_the_wheel_changes_no_setting(model_user, noisy):
    model_user.viewer.add_image(noisy)
    model_user.run(widget := model_user.open("Denoise"), steps="2")
    model_user.click(widget, "▸ Advanced")
    lists = widget.native.findChildren(QComboBox)
    numbers = widget.native.findChildren((QSlider, QSpinBox))

    def state():
        return [one.currentIndex() for one in lists] + [one.value() for one in numbers]

    before, place = state(), QPointF(5, 5)
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    for control in (*lists, *numbers):
        wheel = QWheelEvent(place, place, QPoint(), QPoint(0, -120), *keys, False)
        QApplication.sendEvent(control, wheel)
    assert lists and numbers and state() == before
