"""The description of a mode, which the store, the layers, the forms and the command read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .._files.reading import open_image
from .._images.geometry import Appearance
from .._images.layout import Layout
from .._images.source import Source
from .._settings.common import Settings
from .._settings.declared import Declared
from .._settings.kinds import Kind
from .job import Job
from .scale_space import ScaleSpace

IMAGE = Kind(lambda name, value: open_image(value, name), form="image")


class Input(NamedTuple):
    """The description of one positional input of a mode."""

    name: str
    help: str
    is_image: bool = True
    from_files: bool = False  # on the command line, several single images are its slices


class Extra(NamedTuple):
    """An image to show or to write beside the result, such as an occlusion mask.

    `role` names its layer, and `style` selects the layer's type and colours. `figures` go into the
    layer's metadata, and `summary` is a sentence about them for the user.
    """

    role: str
    data: Any
    style: Literal["mask", "distance", "signed", "share", "input", "surface"]
    size: float = 1.0  # the value at which a signed image's colour saturates
    figures: Mapping[str, float] = {}
    summary: str = ""
    unit: str = ""  # the unit of the values, for the colour bar
    appearance: Appearance = Appearance()  # how to display an image whose style is "input"


@dataclass(frozen=True)
class Options(Declared):
    """The keywords that do not affect the iteration: where to work, and what else to show.

    A mode subclasses this to declare its options, and overrides the methods that they affect.
    """

    def implied_settings(self, inputs: Sequence[Any]) -> dict[str, Any]:
        """Return the defaults for settings that follow from these options.

        It is called before any work, so it is also the place to refuse options that do not fit the
        inputs.
        """
        return {}

    def wants_blocks(self, settings: Any) -> bool:
        """Return whether these options and `settings` ask for a block-wise run."""
        return False

    def extras(self, space: ScaleSpace) -> list[Extra]:
        """Return the further images to show beside the result of `space`."""
        return []

    def recorded_in(self, space: ScaleSpace) -> ScaleSpace:
        """Return `space` with what it must keep for the extras to come back after saving."""
        return space

    def completed_from(self, space: ScaleSpace) -> Self:
        """Return these options, with what they leave open taken from what `space` has recorded."""
        return self

    def reference(self) -> np.ndarray | None:
        """Return the ground truth for the result, if the user has given one."""
        return None

    def instead_of_result(self) -> str | None:
        """Return the role of any extra image that the command writes instead of the result."""
        return None


@dataclass(frozen=True)
class Mode:
    """All that the front ends need to know of one kind of problem, such as denoising or stereo."""

    settings: type[Settings]
    summary: str
    inputs: tuple[Input, ...]
    make_job: Callable[..., Job]  # called with the inputs and the settings
    layout: Callable[..., Layout]  # gives the result's layout from the same, without any work
    warm_up_inputs: Callable[[], tuple[Any, ...]]  # small inputs that use the usual kernels
    main: tuple[str, ...] = ()  # the settings that a form shows outside "Advanced"
    options: type[Options] = Options
    space: type[ScaleSpace] = ScaleSpace
    # Called with the input, the settings and the options, if the mode can run block by block.
    run_in_blocks: Callable[[Source, Any, Any], ScaleSpace] | None = None
    # Called with the inputs and the settings in place of a `Run`, if the steps are not kept.
    run_for_result: Callable[..., ScaleSpace] | None = None

    @property
    def name(self) -> str:
        return self.settings.mode
