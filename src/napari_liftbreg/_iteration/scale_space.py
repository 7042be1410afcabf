"""The outcome of a run."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._files.exporting import CONTENTS, write_image
from .._files.exporting.picture import Picture
from .._files.writing import as_path, refuse_existing
from .._images.geometry import Geometry
from .._images.layout import Layout, layout_by_names, with_spacing
from .._settings.kinds import finite_numbers, positive_number

if TYPE_CHECKING:
    from .._files.store import Record

_SMOOTHER_STEPS = 3  # before that, even large things are missing

# One number per step: the name here, and the name in `Step`.
SERIES = {
    "times": "time",
    "gaps": "gap",
    "converged": "converged",
    "iterations": "iterations",
    "spectrum": "spectrum",
    "data_energies": "data_energy",
    "tv_energies": "tv_energy",
    "non_integral": "non_integral",
}


def step_of_most_change(differences: Any) -> Any:
    return (abs(differences).argmax(axis=0) + 1).astype(np.uint16)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScaleSpace:
    """The iterates of a run, from coarse to fine. Runs and `load` make these.

    The images are float32 NumPy arrays, or Dask arrays when they live in a store.

    Attributes
    ----------
    iterates : (K, *shape)
        In the data's units, exactly as the iteration gave them. K is 0 with keep="result".
    start : shape
        The best constant image u_0, one constant for each frame and channel.
    result : shape
        The one image to use: the chosen iterate, after any refinement.
    chosen : int
        The index in `iterates` of the recommended step.
    times, gaps, converged, iterations : (K,)
        The flow time, the relative duality gap, whether that met `tol`, and the solver's
        iterations.
    spectrum : (K,)
        How much appeared: the mean absolute value of each difference image.
    data_energies, tv_energies : (K,)
        Σ ρ(x, u(x)) and TV(u); for a lifted run, their convex relaxations.
    non_integral : (K,)
        The share of pixels whose lifted solution has mass in more than one interval.
    settings : dict
        The mode and the keywords, with the automatic choices filled in.
    source : shape, or None
        For denoising, the input, with NaN where it is missing.
    occlusion : bool, shape, or None
        For a pair, the pixels that the right view cannot see.
    """

    _IMAGES: ClassVar[tuple[str, ...]] = (
        "iterates",
        "start",
        "result",
        "source",
        "occlusion",
        "_view",
    )
    _CONTENTS: ClassVar[tuple[str, ...]] = CONTENTS

    iterates: Any
    start: Any
    result: Any
    chosen: int
    times: np.ndarray
    gaps: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    spectrum: np.ndarray
    data_energies: np.ndarray
    tv_energies: np.ndarray
    non_integral: np.ndarray
    settings: dict[str, Any]
    source: Any = None
    occlusion: Any = None
    _view: Any = None  # the picture that a map belongs to, with any colours last
    _geometry: Geometry = field(default_factory=Geometry)
    _details: dict[str, Any] = field(default_factory=dict)  # a mode's own, as JSON has them
    _bounds: tuple[float, ...] = ()

    @classmethod
    def _from_record(cls, record: "Record") -> Self:
        described: dict[str, Any] = {"chosen": record.chosen, "settings": record.settings}
        return cls(
            **record.images,
            **record.series,
            **described,
            _geometry=record.geometry,
            _details=record.details,
        )

    @property
    def _ndim(self) -> int:
        """The axes of an iterate as napari counts them, without one of colours."""
        return int(self.result.ndim - self._geometry.rgb)

    @property
    def _layout(self) -> Layout:
        return layout_by_names(self.result.shape, self._geometry, self.settings)

    def _sharpened(self, amount: float) -> Self:
        """With the result moved towards earlier steps, down to -1, or later ones, up to 1."""
        self._require_steps()
        if amount < 0:
            others = [self.iterates[k] for k in range(self.chosen - 1, -1, -1)][:_SMOOTHER_STEPS]
        else:
            others = [self.iterates[k] for k in range(self.chosen + 1, len(self))]
            others = others if self.source is None else [self.iterates[-1] + self.residual]
        path = [self.result, *(others or [self.iterates[self.chosen]])]
        place = abs(amount) * (len(path) - 1)
        k = min(int(place), len(path) - 2)
        return replace(self, result=path[k] + np.float32(place - k) * (path[k + 1] - path[k]))

    def _picture(self, image: Any, dtype: str = "float32") -> Picture:
        """For an image on the result's pixels, or a stack of them."""
        geometry = with_spacing(self._geometry, self._layout, self.settings.get("spacing"))
        return Picture(image, self._layout, geometry).of_type(dtype)

    def _named_picture(self, what: str, dtype: str) -> Picture:
        if what not in self._CONTENTS:
            names = ", ".join(map(repr, self._CONTENTS))
            raise ValueError(f"what must be one of {names}, not {what!r}.")
        if what == "iterates":
            self._require_steps()
        if what == "differences" and dtype == "input":
            raise ValueError("The differences have signs and fractions. Export them as float32.")
        return self._picture(getattr(self, what), dtype)

    def _require_steps(self) -> None:
        if not len(self):
            raise ValueError(
                'This run has no iterates, because it was made with keep="result". '
                'Run it again with keep="steps".'
            )

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        mode, shape = self.settings["mode"], tuple(self.result.shape)
        if not len(self):
            return f"<ScaleSpace: {mode}, only the result, of {shape}>"
        return f"<ScaleSpace: {mode}, {len(self)} steps of {shape}, step {self.chosen + 1} chosen>"

    @cached_property
    def differences(self) -> Any:
        """u_k − u_(k-1), so that `start + differences.sum(0)` is the last iterate."""
        self._require_steps()
        if not isinstance(self.iterates, np.ndarray):
            return self.iterates - np.concatenate([self.start[None], self.iterates[:-1]])
        differences = self.iterates.copy()
        differences[0] -= self.start
        differences[1:] -= self.iterates[:-1]
        return differences

    @property
    def residual(self) -> Any:
        """What the last iterate lacks of the input; 0 where that is missing or there is none."""
        self._require_steps()
        if self.source is None:
            return np.zeros_like(self.result)
        return np.where(np.isnan(self.source), np.float32(0), self.source - self.iterates[-1])

    @cached_property
    def scale_map(self) -> Any:
        """For each pixel the step, counted from 1, at which it changed most."""
        return step_of_most_change(self.differences)

    def filter(self, gains: ArrayLike, *, residual: float = 0.0, start: float = 1.0) -> Any:
        """Rebuild the image with one gain per difference image.

        `residual` and `start` are the gains of the finest and of the flat part. When all
        gains are 1, a denoising run gives back its input.
        """
        self._require_steps()
        gains = np.asarray(gains)
        factors = finite_numbers("gains", gains.astype(float) if gains.dtype == bool else gains)
        if len(factors) != len(self):
            raise ValueError(
                f"gains must have one value per step: {len(self)}, not {len(factors)}."
            )
        residual, start = finite_numbers("residual and start", [float(residual), float(start)])
        # Summed by parts, a band filter reads two iterates and not all differences.
        shares = -np.diff([start, *factors, 0.0])
        image = float(shares[0]) * self.start
        for k in np.flatnonzero(shares[1:]):
            image = image + float(shares[k + 1]) * self.iterates[k]
        return image + residual * self.residual if residual else image

    def depth(self, focal_length: float, baseline: float, offset: float = 0.0) -> Any:
        """Metric depth from the disparity of a pair, in the unit of `baseline`.

        `focal_length` is in pixels, and so is `offset`, the distance between the cameras'
        principal points (Middlebury's `doffs`). Points at or beyond infinity are NaN.
        """
        if (mode := self.settings["mode"]) in ("denoise", "focus"):
            raise ValueError(f"depth needs disparities, and this is a run of {mode}.")
        product = positive_number("focal_length", focal_length) * positive_number(
            "baseline", baseline
        )
        disparity = self.result + float(offset)
        return product / np.where(disparity > 0, disparity, np.float32("nan"))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write everything to a Zarr store, which `load` and napari open.

        An earlier scale space at `path` is replaced once the new one is complete, unless
        `overwrite` is False. Nothing else is ever replaced.
        """
        from .._files import store

        images = {name: one for name in self._IMAGES if (one := getattr(self, name)) is not None}
        series = {name: getattr(self, name) for name in SERIES}
        record = store.Record(
            images, series, self.settings, self._geometry, self.chosen, self._details
        )
        store.save(record, path, overwrite)

    def export(
        self,
        path: str | os.PathLike[str],
        what: str = "result",
        *,
        overwrite: bool = False,
        dtype: str = "float32",
    ) -> None:
        """Write "result", "iterates" or "differences" for other programs.

        The ending chooses the format: .tif (for Fiji), .ome.tif, .ome.zarr, .png, .pfm or .npy.
        ``dtype="input"`` writes the input's type, rounded and clipped.
        """
        target, picture = as_path(path), self._named_picture(what, dtype)
        if not overwrite:
            refuse_existing(target, "Pass overwrite=True, or choose another name.")
        write_image(target, picture)
