"""Two runs, step by step."""

from typing import Any

import numpy as np

from ..._iteration.scale_space import ScaleSpace
from .. import styles
from ..layers import put_layer
from ..link import link_of, space_of
from ..widgets.controls import button
from ..widgets.fields import layer_field
from .page import Memo, Page, Subject, runs_in
from .plot import Plot


def _rmse(first: ScaleSpace, second: ScaleSpace) -> np.ndarray:
    pairs = zip(first.iterates, second.iterates, strict=False)
    return np.sqrt([float(((one - other) ** 2).mean(dtype=np.float64)) for one, other in pairs])


class ComparePage(Page):
    title = "Compare"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._memo = Memo()
        self.other = layer_field("with_run", "The run to subtract from this one.", self._others)
        self.add = button("add", "Add difference stack", "A layer of this run less the other.")
        self.add.clicked.connect(self._add_stack)
        self._lay_out([self.other, self.add], Plot("The RMSE between the two runs at each step."))

    def _others(self) -> list[Any]:
        if self.subject is None:
            return []
        link, shape = self.subject.link, self.subject.space.result.shape
        runs = [one for one in runs_in(self.viewer) if link_of(one) is not link]
        return [one for one in runs if space_of(one).result.shape == shape]

    def _add_stack(self) -> None:
        if self.subject is None or self.other.value is None:
            return
        link, space, other = self.subject.link, self.subject.space, space_of(self.other.value)
        count = min(len(space), len(other))
        stack = styles.grey(space, space.iterates[:count] - other.iterates[:count])
        size = styles.change_size(stack)
        layer = put_layer(self.viewer, link, styles.signed_data(link, "comparison", stack, size))
        layer.contrast_limits = styles.symmetric_limits(size)

    def forget(self) -> None:
        super().forget()
        self._memo = Memo()

    def refresh(self, subject: Subject) -> None:
        assert self.plot is not None
        self.plot.begin(self.viewer.theme, "flow time", "RMSE")
        self.add.enabled = self.other.value is not None
        if self.other.value is None:
            self._memo = Memo()
            self.note.value = "This needs a second run on an image of the same shape."
            return
        space, other = subject.space, space_of(self.other.value)
        errors = self._memo.get((space, other), lambda: _rmse(space, other))
        times = space.times[: len(errors)]
        self.plot.over_steps(times, errors, subject.step)
        self.plot.columns["rmse"] = errors
        self.note.value = f"The RMSE is at most {errors.max():.3g}."
        if not np.allclose(times, other.times[: len(errors)], rtol=0.01):
            self.note.value += " The runs' flow times differ; steps are paired by their number."
