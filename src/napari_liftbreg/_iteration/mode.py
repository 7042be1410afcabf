"""What a mode says of itself. The store, the layers, the forms and the command line read it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .._images.geometry import Appearance
from .._images.layout import Layout
from .._images.source import Source, as_source
from .._settings.common import Settings
from .._settings.declared import Declared
from .._settings.kinds import Kind
from .job import Job
from .scale_space import ScaleSpace

IMAGE = Kind(lambda name, value: as_source(value, name), form="image")


class Input(NamedTuple):
    name: str
    help: str
    is_image: bool = True
    from_files: bool = False  # it may also be a path, or a list of its slices' files


class Extra(NamedTuple):
    """An image to show or to write beside the result."""

    role: str
    data: Any
    look: Literal["mask", "distance", "signed", "share", "input", "surface"]
    size: float = 1.0  # of a signed image's full colour
    figures: Mapping[str, float] = {}
    summary: str = ""
    units: tuple[str, ...] = ()  # of a surface's axes
    appearance: Appearance = Appearance()  # of an image like the input


@dataclass(frozen=True)
class Options(Declared):
    """What the front ends take beside the settings: where to work, and what else to show."""

    def implied_settings(self, inputs: Sequence[Any]) -> dict[str, Any]:
        """Also the place to refuse options that do not fit the inputs, before any work."""
        return {}

    def wants_blocks(self, settings: Any) -> bool:
        return False

    def extras(self, space: ScaleSpace) -> list[Extra]:
        return []

    def reference(self) -> np.ndarray | None:
        """What the result should be, if the user knows."""
        return None

    def instead_of_result(self) -> str | None:
        """The role of an extra image that the command line is to write."""
        return None


@dataclass(frozen=True)
class Mode:
    settings: type[Settings]
    summary: str
    inputs: tuple[Input, ...]
    make_job: Callable[..., Job]  # of the inputs and the settings
    layout: Callable[..., Layout]  # of the result, from the same, without any work
    warm_up_inputs: Callable[[], tuple[Any, ...]]  # small, but they need the usual kernels
    main: tuple[str, ...]  # the settings and options that a form does not fold away
    options: type[Options] = Options
    space: type[ScaleSpace] = ScaleSpace
    run_in_blocks: Callable[[Source, Any, Any], ScaleSpace] | None = None  # settings, options

    @property
    def name(self) -> str:
        return self.settings.mode
