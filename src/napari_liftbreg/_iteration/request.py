"""A checked call of a mode, which is how every front end starts a run."""

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from .._files.layer_files import layer_source
from .._files.reading import open_image
from .._images.source import Source, is_layer
from .._settings.common import Settings
from .mode import Mode, Options
from .run import Run
from .scale_space import ScaleSpace


@dataclass(frozen=True, eq=False)
class Request:
    """A mode with its inputs, settings and options, all checked.

    It holds the layers' arrays and not the layers, which may be changed or removed during a run.
    """

    mode: Mode
    inputs: tuple[Any, ...]
    settings: Settings
    options: Options

    @classmethod
    def from_call(cls, mode: Mode, inputs: Sequence[Any], keywords: Mapping[str, Any]) -> Self:
        """Check a call's arguments, and split its keywords into settings and options.

        Paths are opened, layers get what their files state, and each image becomes a `Source`. The
        keyword `report` is ignored, so that the `settings` of a scale space can be given again.
        """
        if len(inputs) != len(mode.inputs):
            names = " and ".join(one.name for one in mode.inputs)
            raise TypeError(f"{mode.name} takes {names}, but got {len(inputs)} inputs.")
        known, optional = mode.settings.declarations(), mode.options.declarations()
        for name in keywords.keys() - known.keys() - optional.keys() - {"report"}:
            raise TypeError(f"{mode.name} has no setting {name!r}. It has: {', '.join(known)}.")
        settings = mode.settings(**{name: keywords[name] for name in keywords if name in known})
        options = mode.options(**{name: keywords[name] for name in keywords if name in optional})
        z = getattr(settings, "z", None)
        inputs = [layer_source(one) if is_layer(one) else one for one in inputs]
        named = zip(inputs, mode.inputs, strict=True)
        inputs = [open_image(value, one.name, z) if one.is_image else value for value, one in named]
        settings = settings.with_defaults(**options.implied_settings(inputs))
        return cls(mode, tuple(inputs), settings, options)

    def snapshot(self) -> Self:
        """Return the request with copies of its inputs, for a run in the background."""
        own = (one.snapshot() if isinstance(one, Source) else copy.copy(one) for one in self.inputs)
        return replace(self, inputs=tuple(own))

    @property
    def in_blocks(self) -> bool:
        return self.options.wants_blocks(self.settings)

    @property
    def yields_steps(self) -> bool:
        """Whether the steps can be taken and seen one by one."""
        return self.settings.keeps_steps and not self.in_blocks

    def start(self) -> Run:
        """Prepare a run in memory, whose steps the caller then takes."""
        return Run(self.mode.make_job, self.inputs, self.settings, self.mode.space)

    def complete(self) -> ScaleSpace:
        """Run to the end, and return the scale space.

        The run goes block by block if that is asked for or the input is lazy, and the mode can do
        it.
        """
        if self.mode.run_in_blocks and (self.in_blocks or self.inputs[0].is_lazy):
            return self.mode.run_in_blocks(self.inputs[0], self.settings, self.options)
        if self.mode.run_for_result and not self.settings.keeps_steps:
            return self.mode.run_for_result(*self.inputs, self.settings)
        run = self.start()
        deque(run.steps(), maxlen=0)
        return run.space()
