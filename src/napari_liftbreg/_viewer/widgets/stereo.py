"""The Stereo widget."""

import re
import weakref
from pathlib import Path
from typing import Any

from ..._files.statements import file_of
from ..._images.source import Source
from ..._iteration.request import Request
from ..._jobs.view_names import is_companion, pair_names
from ..._modes.stereo import MODE
from ..._modes.stereo.options import StereoOptions
from ..folder_worker import FolderRules
from ..link import is_input, link_of
from .base import RunWidget
from .calls import Call
from .controls import button
from .form import RequestMaker

_TRUTH = r"truth|disp_?(noc|occ)|(\b|_|\d)gt(\b|_)"


class StereoWidget(RunWidget):
    """The widget for `stereo`, which guesses the views and the ground truth from layer names."""

    mode = MODE
    page = "stereo.md"

    def __init__(self, napari_viewer: Any) -> None:
        self._known_views: list[int] = []
        self._offered: weakref.WeakSet[Any] = weakref.WeakSet()
        super().__init__(napari_viewer)

    def _own_buttons(self) -> list[Any]:
        swap = button("swap", "Swap views", "Exchange left and right.")
        swap.clicked.connect(self._swap)
        return [swap]

    def _folder_rules(self, keywords: dict[str, Any]) -> FolderRules:
        """A calibration file beside a pair takes the place of the form's, if it has its name."""
        given = keywords.get("calibration")

        def own_calibration(view: Path) -> dict[str, Path]:
            own = given and view.with_name(Path(given).name)
            return {"calibration": own} if own and own.is_file() else {}

        has_cameras = bool({"calibration", "baseline"} & keywords.keys())
        others = {role: role for role in ("confidence", *["depth"] * has_cameras)}
        return FolderRules(others=others, keywords_for=own_calibration)

    @property
    def _is_swapped(self) -> bool:
        """Whether the views are chosen against the names of their files or their layers."""
        views = [one for one in (self._left.value, self._right.value) if one is not None]
        return pair_names([str(file_of(one) or one.name) for one in views]) == [(1, 0)]

    def _folder_request_maker(self, keywords: dict[str, Any]) -> RequestMaker:
        make_request, order = super()._folder_request_maker(keywords), -1 if self._is_swapped else 1
        return lambda sources, **own: make_request(sources[::order], **own)

    def _described(self, keywords: dict[str, Any]) -> list[str]:
        return [*["the views swapped"] * self._is_swapped, *super()._described(keywords)]

    def _swap(self) -> None:
        if self._left.value is not None:
            self._left.value, self._right.value = self._right.value, self._left.value

    def _follow_selection(self) -> None:
        """Turn to the views and the truth of a selected output. An input could be either view."""
        pair = self._inputs_of_selected_output()
        if len(pair) != 2 or set(pair) == {self._left.value, self._right.value}:
            return
        link = link_of(self._viewer.layers.selection.active)
        if link is not None and link.origin.recipe is not None:
            self._left.value, self._right.value = pair
            truths = [reference() for reference, _ in link.origin.recipe.layers[2:]]
            self._fields["truth"].value = next((t for t in truths if t in self._images()), None)

    @property
    def _left(self) -> Any:
        return self._fields["left"]

    @property
    def _right(self) -> Any:
        return self._fields["right"]

    def _show_relevant(self) -> None:
        """Offer a ground truth only if there is a layer that could be one."""
        super()._show_relevant()
        truth, images = self._fields["truth"], list(filter(is_input, self._images()))
        truth.visible = truth.value is not None or len(images) > 2

    def _suggest_inputs(self) -> None:
        self._suggest_views()
        self._suggest_truth()

    def _suggest_truth(self) -> None:
        """Choose a layer as the ground truth, if it alone has a fitting name and shape.

        Each layer is suggested only once, so that "none" stays if the user has chosen it.
        """
        left, field = self._left.value, self._fields["truth"]
        if not self._known_views:
            return
        shape = tuple(left.level_shapes[0][: left.ndim])
        named = [one for one in self._images() if re.search(_TRUTH, one.name, re.IGNORECASE)]
        found = [
            one for one in named if link_of(one) is None and tuple(one.level_shapes[0]) == shape
        ]
        if len(found) == 1 and field.value is None and found[0] not in self._offered:
            field.value = found[0]
        self._offered.update(found)

    def _suggest_views(self) -> None:
        """Choose the two views by name or else by order, unless a pair is chosen already."""
        views = [
            layer
            for layer in reversed(self._images())
            if link_of(layer) is None and not is_companion(layer.name)
        ]
        known = self._known_views and [*self._known_views, *map(id, self._images())]
        had_pair = all(id(field.value) in known for field in (self._left, self._right))
        had_pair = had_pair and self._left.value is not self._right.value
        self._known_views = list(map(id, views)) if len(views) > 1 else []
        if had_pair or len(views) < 2:
            return
        for left, right in pair_names([view.name for view in views])[:1]:
            self._left.value, self._right.value = views[left], views[right]
            return
        for field in (self._left, self._right):
            field.value = next((one for one in views if field.name in one.name.lower()), views[0])
            views.remove(field.value)

    def _scaled_camera_options(self, keywords: dict[str, Any], left: Source) -> dict[str, Any]:
        """Remove the camera options from `keywords`, and return them scaled to the run's level.

        The user gives them for the whole image at its full size, and the run may take less. A
        calibration file's disparity range is returned with them.
        """
        names = ("calibration", "focal_length", "baseline", "offset", "baseline_unit")
        options = StereoOptions(**{name: keywords.pop(name, None) for name in names})
        if (cameras := options.cameras) is None:
            return {}
        layer = self._left.value
        cameras.check_width(layer.level_shapes[0][layer.ndim - 1])
        cameras = cameras.scaled(float(layer.scale[-1]) / left.geometry.placement[-1][0])
        implied = {"disparity": (0, cameras.disparities)} if cameras.disparities else {}
        return implied | dict(zip(names[1:], (*cameras[:3], options.depth_unit), strict=True))

    def _make_call(self, layer: Any = None) -> Call:
        """Build the call from the same region of both views and of any ground truth."""
        left, right = self._part(self._left), self._part(self._right)
        if self._left.value is self._right.value:
            raise ValueError("left and right are the same layer. Choose the two views of a pair.")
        keywords = self._keywords()
        keywords = self._scaled_camera_options(keywords, left.source) | keywords
        images = {}
        if "truth" in keywords:
            images["truth"] = self._part(self._fields["truth"])
            keywords["truth"] = images["truth"].source
        request = Request.from_call(MODE, [left.source, right.source], keywords)
        return Call(request, [left, right], images)
