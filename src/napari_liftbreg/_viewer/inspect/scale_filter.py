"""The page that keeps or removes a band of scales, and adds the map of each pixel's scale."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, RangeSlider
from superqt import QLabeledRangeSlider

from ..._iteration.scale_space import ScaleSpace, step_of_most_change
from .. import styles
from ..placing import show_layer
from ..widgets.controls import button
from ..widgets.fields import choice_field, tooltip
from .page import InspectedRun, Page

_KINDS = ("band-pass", "band-stop", "low-pass", "high-pass")


def _finest_scale(space: ScaleSpace) -> int:
    """Return the number of the finest scale.

    Scale 0 is the constant start, and scales 1 to K are the steps. The residual of a denoising run
    is scale K + 1.
    """
    return len(space) + (space.source is not None)


def _filter_gains(kind: str, band: tuple[int, int], space: ScaleSpace) -> np.ndarray:
    """Return a filter's gain, 0 or 1, for the start, for each step and for the residual."""
    scales, (low, high) = np.arange(len(space) + 2), band
    inside = ((scales >= low) | (kind == "low-pass")) & ((scales <= high) | (kind == "high-pass"))
    return np.asarray(inside != (kind == "band-stop"), float)


class FilterPage(Page):
    """Previews a band-pass, band-stop, low-pass or high-pass filter of the scales in a layer."""

    title = "Filter"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        about_kind = "Keep the band, remove it, or keep all that is coarser or finer than one end."
        about_band = "The steps in the band. Early steps hold large things, late ones small things."
        self.kind = choice_field("filter", about_kind, _KINDS)
        self.band = RangeSlider(
            name="band", min=0, max=1, value=(0, 1), readout=False, tooltip=tooltip(about_band)
        )
        # Its labels would be cut off at the ends, so the note below tells the band.
        slider = self.band.native.findChild(QLabeledRangeSlider) or self.band.native
        slider.setHandleLabelPosition(slider.LabelPosition.NoLabel)
        self.preview = CheckBox(
            text="preview in a layer", tooltip=tooltip("Show the filtered image.")
        )
        self.map = button(
            "map", "Add scale map", "A layer of the step at which each pixel changed most."
        )
        self._shown: Any = None
        self.map.clicked.connect(self._add_map)
        for control in (self.kind, self.band):
            control.changed.connect(self._start_preview)
        self._lay_out([self.kind, self.band, self.preview, self.map])

    def _start_preview(self) -> None:
        self.preview.value = True

    def _add_map(self) -> None:
        """Add or update the layer of the step at which each pixel changed most."""
        if self.inspected is None:
            return
        link, space = self.inspected.link, self.inspected.space
        is_colour = styles.is_colour(space)
        steps = (
            step_of_most_change(styles.mean_of_colours(space, space.differences))
            if is_colour
            else space.scale_map
        )
        limits = [1, max(len(space), 2)]
        data = styles.layer_data(
            link, "scale map", steps, colormap="viridis", contrast_limits=limits
        )
        show_layer(self.viewer, link, data).contrast_limits = limits

    def release_run(self) -> None:
        super().release_run()
        self._shown = None
        self.preview.value = False

    def _fit_band(self, finest: int) -> None:
        """Make the band's slider end at `finest`. An upper handle at the end stays at the end."""
        if self.band.max != finest:
            (low, high), was_at_end = self.band.value, self.band.value[1] == self.band.max
            with self.band.changed.blocked():
                self.band.max = finest
                self.band.value = (min(low, finest), finest if was_at_end else min(high, finest))

    def refresh(self, inspected: InspectedRun) -> None:
        """Describe the band, and recompute the preview if the run or the filter has changed."""
        link, space = inspected.link, inspected.space
        self._fit_band(_finest_scale(space))
        low, high = self.band.value
        self.note.value = (
            f"Band: {low} to {high}. 0 is the flat start, and 1 to {len(space)} are the steps."
            + (
                f" {len(space) + 1} is the residual: all that is finer still."
                * (space.source is not None)
            )
        )
        has_layer = link.own_layer(self.viewer, "filtered", even_if_renamed=True) is not None
        if self._shown is not None and self._shown[0] is space and not has_layer:
            self.preview.value = False  # the user has deleted it
        wanted = (space, self.kind.value, *self.band.value) if self.preview.value else None
        if wanted is not None and wanted != self._shown:
            gains = _filter_gains(self.kind.value, self.band.value, space)
            image = space.filter(gains[1:-1], start=gains[0], residual=gains[-1])
            data = styles.values_data(link, "filtered", image)
            limits = data[1]["contrast_limits"] if gains[0] else styles.value_limits(image)
            show_layer(self.viewer, link, data).contrast_limits = limits
        self._shown = wanted
