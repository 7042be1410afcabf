"""The outcome of stereo matching: a scale space of disparities, with their confidence."""

from dataclasses import dataclass
from typing import Any

from ..._files.exporting.picture import Picture
from ..._iteration.scale_space import ScaleSpace


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StereoSpace(ScaleSpace):
    """A `ScaleSpace` whose `confidence` is saved and can be exported. It adds nothing public."""

    _IMAGES = (*ScaleSpace._IMAGES, "confidence", "_truth")
    _CONTENTS = (*ScaleSpace._CONTENTS, "confidence")

    _truth: Any = None  # the true disparity in pixels, if the user has given it

    @property
    def _quantity(self) -> tuple[str, str]:
        return "disparity", "pixels"

    def _picture_for_export(self, what: str, dtype: str) -> Picture:
        if what == "confidence" and self.confidence is None:
            raise ValueError(
                "This run has no confidence: it was cut short, or saved by an earlier version."
            )
        return super()._picture_for_export(what, dtype)
