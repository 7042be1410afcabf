"""The choices that are made once for all frames and tiles of a denoising run."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._solvers.problem import Problem
from .groups import Group
from .hot_pixels import find_hot_pixels, without_hot_pixels
from .measurements import Measurements, Padding
from .noise.frames import FrameNoise
from .noise.model import Noise, local_brightness
from .padding import find_padding
from .settings import DenoiseSettings
from .specks import find_specks
from .statistics import Channel
from .terms import denoising_problem

# The fields that plans have from format version 3 on.
_NEWER_FIELDS = "report", "hot_thresholds", "speck_signs", "keeps_spots", "checks_frames"

# On the short way, the first step that is solved has at most this share in the blend.
_MOST_ROF_SHARE = 0.1


@dataclass(frozen=True)
class Plan:
    """The measured statistics of each channel, the schedule, and how iterates become the result.

    With `settings.color`, the first three channels are the brightness and the opponent colours. A
    block-wise run saves its plan as JSON, so the names of the fields here, and the order of those
    of `Channel`, `Noise` and `FrameNoise`, are part of the saved format.
    """

    settings: DenoiseSettings
    channels: list[Channel]
    noises: list[Noise]
    shares: list[list[float]]  # per channel, each iterate's share in the result
    refinements: list[list[float]]  # per channel, the shares of the guide and of the filters
    chosen: int  # the index of the recommended step
    manual: bool  # the user set the weight, and the result is the last iterate
    report: Sequence[str] = ()  # a line for each automatic choice
    # Per channel, the excess over its neighbours from which a pixel is hot, if any can be.
    hot_thresholds: Sequence[float | None] = ()
    speck_signs: Sequence[Sequence[int]] = ()  # per channel, those of any fainter ones
    keeps_spots: bool = False  # the refinement gives spots their light back
    checks_frames: bool = False  # a frame with far less noise than the others is smoothed less
    # Per channel, the noise by which it is refined along time, if it is.
    frame_noises: Sequence[FrameNoise | None] = ()

    @property
    def is_temporal(self) -> bool:
        """Whether the frames' results are refined with their neighbours."""
        return any(self.frame_noises)

    def measurements(self, pixels: np.ndarray, group: Group) -> Measurements:
        """Split a region of the input into the planes to solve, and set its padding aside."""
        planes = group.split(pixels)
        mask = find_padding(group.channels_first(pixels)) if self.settings.padding else None
        padding = Padding() if mask is None else Padding(mask, planes[:, mask].astype(np.float32))
        return Measurements(padding.remove(planes), padding)

    def hot_pixels(self, plane: np.ndarray, number: int) -> tuple[np.ndarray, ...]:
        """Return the indices of the hot pixels in a plane of channel `number`."""
        threshold = self.hot_thresholds[number] if self.hot_thresholds else None
        hot = find_hot_pixels(plane, threshold or math.inf)
        if not (signs := self.speck_signs and self.speck_signs[number]):
            return hot
        specks = find_specks(without_hot_pixels(plane, hot), self.noises[number], signs)
        return tuple(np.concatenate(both) for both in zip(hot, specks, strict=True))

    def problems(self, planes: np.ndarray, group: Group) -> list[Problem]:
        """Make one problem for each of the planes that `measurements` gave.

        Where the noise depends on the brightness, TV is weighted by the local noise level.
        """
        noises = [self.noises[number] for number in group.channels]
        brightness = None
        if not all(noise.is_uniform for noise in noises):
            hot = self.hot_pixels(planes[0], group.channels[0])
            brightness = local_brightness(without_hot_pixels(planes[0], hot))
        return [
            denoising_problem(
                plane, self.channels[number], self.settings, noise.tv_weights(brightness)
            )
            for plane, number, noise in zip(planes, group.channels, noises, strict=True)
        ]

    def blend(self, group: Group, steps: int) -> np.ndarray:
        """Return each iterate's share in the result, as (steps, channels, 1, 1, 1).

        If the run was cut short, its last step also gets the shares of the missing ones. Steps
        beyond the planned ones get none.
        """
        planned = np.transpose([self.shares[number] for number in group.channels])
        shares = np.zeros((steps, len(group.channels)), np.float32)
        if not self.manual:
            shares[: len(planned)] = planned[:steps]
        shares[-1] += 1 if self.manual else planned[steps:].sum(axis=0)
        return shares[..., None, None, None]

    @property
    def kept_steps(self) -> int:
        """The number of iterates to store, which is 0 with ``keep="result"``."""
        return (self.settings.steps or 1) * (self.settings.keep == "steps")

    def needed_steps(self, shares: np.ndarray) -> range:
        """Return the indices of the steps to solve, given their shares from `blend`.

        If only the result is kept, the run ends with the last step that has a share. An automatic
        run without labels also merges the early steps into one, up to the first that has a share or
        the one before it.
        """
        if self.kept_steps:
            return range(self.kept_steps)
        used = np.flatnonzero(shares.reshape(len(shares), -1).any(axis=1))
        may_skip = not self.manual and self.settings.labels is None
        # A first step is plain ROF, which lowers small bright things by several times their noise.
        # The next step restores them.
        needs_lead = self.keeps_spots and shares[used[0]].max() > _MOST_ROF_SHARE
        first = max(used[0] - int(needs_lead), 0)
        return range(first * may_skip, used[-1] + 1)

    def recommended(self, steps: int) -> int:
        """Return the index of the step to recommend, in a run that took `steps` steps."""
        return steps - 1 if self.manual else min(self.chosen, steps - 1)

    def shown_settings(self) -> dict[str, Any]:
        """Return the `settings` of the scale space."""
        return self.settings.as_dict() | {"report": list(self.report)}

    def as_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        """Rebuild a plan from what `as_json` gave.

        A plan of format version 1 has white noise and no refinement, and one of version 2 has no
        padding, hot pixels, spots or neighbouring frames. Their runs are finished so.
        """
        settings = DenoiseSettings(**{"refine": False} | values["settings"])
        channels = [Channel(*channel) for channel in values["channels"]]
        noises = [Noise(*noise) for noise in values.get("noises", [[c.noise] for c in channels])]
        blends = values["shares"], values.get("refinements", [])
        newer = {name: values[name] for name in _NEWER_FIELDS if name in values}
        newer["frame_noises"] = [
            one and FrameNoise(Noise(*one[0]), one[1]) for one in values.get("frame_noises", ())
        ]
        return cls(settings, channels, noises, *blends, values["chosen"], values["manual"], **newer)
