"""Everything that is decided once for all frames and tiles of a denoising run."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._solvers.problem import Problem
from .groups import Group
from .noise.model import Noise, local_brightness
from .refine import refined
from .refit import mended, smoothed
from .settings import DenoiseSettings
from .statistics import Channel
from .terms import denoising_problem


@dataclass(frozen=True)
class Plan:
    """With `settings.color`, the first three channels are brightness and opponent colours."""

    settings: DenoiseSettings
    channels: list[Channel]
    noises: list[Noise]
    shares: list[list[float]]  # per channel, each iterate's share in the result
    refinements: list[list[float]]  # per channel, the shares of the guide and of the filters
    chosen: int
    manual: bool  # the user set the weight, and the result is the last iterate

    def problems(self, planes: np.ndarray, group: Group) -> list[Problem]:
        """`planes` are the group's, split."""
        noises = [self.noises[number] for number in group.channels]
        brightness = None if all(one.is_even for one in noises) else local_brightness(planes[0])
        return [
            denoising_problem(
                plane, self.channels[number], self.settings, noise.tv_weights(brightness)
            )
            for plane, number, noise in zip(planes, group.channels, noises, strict=True)
        ]

    def blend(self, group: Group, steps: int) -> np.ndarray:
        """The shares as (steps, channels, 1, 1, 1), for a run that was cut short or continued."""
        planned = np.transpose([self.shares[number] for number in group.channels])
        shares = np.zeros((steps, len(group.channels)), np.float32)
        if not self.manual:
            shares[: len(planned)] = planned[:steps]
        shares[-1] += 1 if self.manual else planned[steps:].sum(axis=0)
        return shares[..., None, None, None]

    @property
    def kept_steps(self) -> int:
        return (self.settings.steps or 1) * (self.settings.keep == "steps")

    def needed_steps(self, shares: np.ndarray) -> range:
        """For the result alone, the quadratic term's early steps are taken as one."""
        if self.kept_steps:
            return range(self.kept_steps)
        used = np.flatnonzero(shares.reshape(len(shares), -1).any(axis=1))
        may_skip = not self.manual and self.settings.labels is None
        return range(used[0] * may_skip, used[-1] + 1)

    def results(self, blended: np.ndarray, planes: np.ndarray, group: Group) -> list[np.ndarray]:
        """From the blend of iterates and the input, both split."""
        if self.manual:
            return list(blended)
        results = []
        for guide, image, number in zip(blended, planes, group.channels, strict=True):
            channel = self.channels[number]
            if self.settings.data_term != "quadratic":
                image = mended(guide, image, channel)
                guide = smoothed(image, channel, self.settings)
            if self.settings.refine:
                noise, shares = self.noises[number], self.refinements[number]
                guide = refined(image, guide, blended[0], noise, channel, shares)
            results.append(guide)
        return results

    def recommended(self, steps: int) -> int:
        return steps - 1 if self.manual else min(self.chosen, steps - 1)

    def as_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        """A plan of format version 1 has white noise and no refinement, and is finished so."""
        settings = DenoiseSettings(**{"refine": False} | values["settings"])
        channels = [Channel(*channel) for channel in values["channels"]]
        noises = [Noise(*noise) for noise in values.get("noises", [[c.noise] for c in channels])]
        blends = values["shares"], values.get("refinements", [])
        return cls(settings, channels, noises, *blends, values["chosen"], values["manual"])
