"""The outcome of a run: its iterates, their figures, and what can be derived from them."""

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
from .._images.layout import Layout, layout_of_outputs, with_spacing
from .._settings.kinds import finite_numbers, positive_number

if TYPE_CHECKING:
    from .._files.store import Record

# How many steps smoothing may go back. In earlier ones, even large structures are missing.
_MAX_SMOOTHING_STEPS = 3
_SHARPNESS_LINE = "Sharpness: "  # how its line in the report begins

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
    """Return for each pixel the step, counted from 1, with the largest absolute difference."""
    return (abs(differences).argmax(axis=0) + 1).astype(np.uint16)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScaleSpace:
    """The iterates of a run, from coarse to fine, with its result and the figures of each step.

    It is returned by `denoise`, `stereo`, `solve` and `load`, and is not meant to be constructed
    directly. ``len(space)`` is the number of steps K. The images are float32 NumPy arrays, or Dask
    arrays when they live in a store. Below, `shape` is the shape of one of them.

    Attributes
    ----------
    iterates : array, (K, *shape)
        The images u_1 to u_K in the data's units, exactly as the iteration gave them. K is 0
        with ``keep="result"``.
    start : array, shape
        The best constant image u_0, with one constant for each frame and channel.
    result : array, shape
        The one image to use: the chosen iterate, after any blending and refinement.
    chosen : int
        The index in `iterates` of the recommended step.
    times : ndarray, (K,)
        The flow time at the end of each step, t_k = Σ_(j≤k) growth^(j-1) / weight.
    gaps, converged, iterations : ndarray, (K,)
        Each step's relative duality gap, whether it was solved, and the solver's iterations.
    spectrum : ndarray, (K,)
        The mean of |u_k − u_(k-1)|, which measures how much appeared in each step.
    data_energies, tv_energies : ndarray, (K,)
        Σ ρ(x, u_k(x)) and TV(u_k); for a lifted run, their convex relaxations.
    non_integral : ndarray, (K,)
        The share of pixels whose lifted solution has mass in more than one label interval.
    settings : dict
        The mode and the keywords, with the automatic choices filled in. Its entry "report" has
        a line for each choice: what was decided, on what evidence, and which keyword overrules it.
    source : array, shape, or None
        For denoising, the input, with NaN where it is missing.
    occlusion : array of bool, shape, or None
        For a stereo pair, the pixels that the right view cannot see.
    confidence : array, shape, or None
        For a stereo pair, how far each pixel's disparity can be trusted, from 0 to 1. It is low
        where the picture is plain, repeats itself or is occluded.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> space = lb.denoise(image, weight=8, growth=1, steps=2)
    >>> space
    <ScaleSpace: denoise, 2 steps of (4, 8), step 2 chosen>
    >>> space.iterates.shape, space.times.tolist(), space.settings["tv"]
    ((2, 4, 8), [0.125, 0.25], 'isotropic')
    """

    _IMAGES: ClassVar[tuple[str, ...]] = (
        "iterates",
        "start",
        "result",
        "source",
        "occlusion",
        "_view",
        "_unadjusted",
    )
    _CONTENTS: ClassVar[tuple[str, ...]] = CONTENTS
    _IN_INPUT_TYPE: ClassVar[tuple[str, ...]] = ()  # the contents that are exported so by default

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
    confidence: Any = None
    _view: Any = None  # the picture that a map belongs to, with any colours last
    _unadjusted: Any = None  # the run's own result, if `result` has been made smoother or sharper
    _geometry: Geometry = field(default_factory=Geometry)
    _details: dict[str, Any] = field(default_factory=dict)  # a mode's own data, in JSON's types
    _bounds: tuple[float, ...] = ()  # the first and the last label, where there is no source

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        """Build a scale space from the contents of a store."""
        described: dict[str, Any] = {"chosen": record.chosen, "settings": record.settings}
        return cls(
            **record.images,
            **record.series,
            **described,
            _geometry=record.geometry,
            _details=record.details,
            _bounds=record.bounds,
        )

    @property
    def _ndim(self) -> int:
        """The number of an iterate's axes as napari counts them, without an RGB axis."""
        return int(self.result.ndim - self._geometry.rgb)

    @property
    def _layout(self) -> Layout:
        """The roles of the result's axes."""
        return layout_of_outputs(self.result.shape, self._geometry, self.settings)

    @property
    def _quantity(self) -> tuple[str, str] | None:
        """The name and the unit of the result's values, or None if they are the input's."""
        return None if self.settings["mode"] == "denoise" else ("value", "")

    @property
    def _axes_before_plane(self) -> int:
        """How many axes the input has between its frames and its plane that the result lacks."""
        return 0

    @property
    def _sharpness(self) -> float:
        """The amount by which the result has been made sharper, or if negative smoother."""
        return float(self._details.get("sharpness", 0))

    def _with_sharpness(self, amount: float) -> Self:
        """Return a copy whose result is smoother (`amount` down to -1) or sharper (up to 1).

        The run's own result is interpolated linearly along a sequence of images that begins with
        itself. For a negative amount, the iterates before the chosen one follow. For a positive
        amount the later iterates follow, or for denoising the input. The copy records the amount
        and keeps the own result, so that amounts do not accumulate.
        """
        if not -1 <= amount <= 1:
            raise ValueError(f"amount must be between -1 and 1, not {amount}.")
        if amount == self._sharpness:
            return self
        self._require_steps()
        own = self.result if self._unadjusted is None else self._unadjusted
        details = {name: one for name, one in self._details.items() if name != "sharpness"}
        lines = self.settings.get("report", [])
        report = [line for line in lines if not line.startswith(_SHARPNESS_LINE)]
        if not amount:
            settings = self.settings | {"report": report}
            return replace(self, result=own, _unadjusted=None, _details=details, settings=settings)
        if amount < 0:
            others = [self.iterates[k] for k in range(self.chosen - 1, -1, -1)][
                :_MAX_SMOOTHING_STEPS
            ]
        else:
            others = [self.iterates[k] for k in range(self.chosen + 1, len(self))]
            others = others if self.source is None else [self.iterates[-1] + self.residual]
        path = [own, *(others or [self.iterates[self.chosen]])]
        place = abs(amount) * (len(path) - 1)
        k = min(int(place), len(path) - 2)
        change = "sharper" if amount > 0 else "smoother"
        report.append(f"{_SHARPNESS_LINE}{amount:+g}. The result was made {change} after the run.")
        return replace(
            self,
            result=path[k] + np.float32(place - k) * (path[k + 1] - path[k]),
            settings=self.settings | {"report": report},
            _unadjusted=own,
            _details=details | {"sharpness": float(amount)},
        )

    def _record(self) -> Record:
        """Return what a store holds of this scale space."""
        from .._files.store import Record

        images = {name: one for name in self._IMAGES if (one := getattr(self, name)) is not None}
        series = {name: getattr(self, name) for name in SERIES}
        described = self.settings, self._geometry, self.chosen, self._details, self._bounds
        return Record(images, series, *described)

    def _picture(self, image: Any, dtype: str = "float32") -> Picture:
        """Prepare for export an image on the result's pixel grid, or a stack of such images."""
        geometry = with_spacing(self._geometry, self._layout, self.settings.get("spacing"))
        return Picture(image, self._layout, geometry).with_dtype(dtype)

    def _picture_for_export(self, what: str, dtype: str) -> Picture:
        """Prepare for export the attribute named `what`, or raise if it cannot be exported."""
        if what not in self._CONTENTS:
            names = ", ".join(map(repr, self._CONTENTS))
            raise ValueError(f"what must be one of {names}, not {what!r}.")
        if what == "iterates":
            self._require_steps()
        if what == "differences" and dtype == "input":
            raise ValueError("The differences have signs and fractions. Export them as float32.")
        picture = self._picture(getattr(self, what), dtype)
        if self._quantity is not None and what in CONTENTS:
            return picture.with_quantity(*self._quantity)
        return picture

    @classmethod
    def _usual_dtype(cls, what: str) -> str:
        return "input" if what in cls._IN_INPUT_TYPE else "float32"

    def _require_steps(self) -> None:
        """Raise a ValueError if the run kept no iterates."""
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
        """The change u_k − u_(k-1) in each step.

        Returns
        -------
        array, (K, *shape)
            The difference images. ``start + differences.sum(0)`` is the last iterate.

        Raises
        ------
        ValueError
            If the run kept no iterates.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> space = lb.denoise(image, weight=8, growth=1, steps=2)
        >>> space.differences[0, 0].round().astype(int)
        array([-2, -2, -2, -2,  2,  2,  2,  2])
        >>> np.allclose(space.start + space.differences.sum(0), space.iterates[-1], atol=1e-5)
        True
        """
        self._require_steps()
        if not isinstance(self.iterates, np.ndarray):
            return self.iterates - np.concatenate([self.start[None], self.iterates[:-1]])
        differences = self.iterates.copy()
        differences[0] -= self.start
        differences[1:] -= self.iterates[:-1]
        return differences

    @property
    def residual(self) -> Any:
        """The input minus the last iterate, f − u_K: the detail that no step has reached.

        Returns
        -------
        array, shape
            It is 0 where the input is missing, and everywhere if the run is not one of `denoise`.

        Raises
        ------
        ValueError
            If the run kept no iterates.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> lb.denoise(image, weight=8, steps=1).residual[0].round().astype(int)
        array([-2, -2, -2, -2,  2,  2,  2,  2])
        """
        self._require_steps()
        if self.source is None:
            return np.zeros_like(self.result)
        return np.where(np.isnan(self.source), np.float32(0), self.source - self.iterates[-1])

    @cached_property
    def scale_map(self) -> Any:
        """The step in which each pixel changed most, argmax_k |u_k − u_(k-1)|.

        Returns
        -------
        array of uint16, shape
            Step numbers, counted from 1. Smaller and fainter structures have higher ones.

        Raises
        ------
        ValueError
            If the run kept no iterates.

        Examples
        --------
        At this weight, the first step is still flat and the edge appears in the second:

        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> lb.denoise(image, weight=20, growth=1, steps=2).scale_map[0].tolist()
        [2, 2, 2, 2, 2, 2, 2, 2]
        """
        return step_of_most_change(self.differences)

    def filter(self, gains: ArrayLike, *, residual: float = 0.0, start: float = 1.0) -> Any:
        """Rebuild the image with a gain for each scale.

        The filtered image is::

            start · u_0 + Σ_k gains[k-1] · (u_k − u_(k-1)) + residual · (f − u_K)

        When all gains are 1, including `residual`, a denoising run gives back its input f.

        Parameters
        ----------
        gains : sequence of float or bool
            One gain for each step.
        residual : float, optional
            The gain of the residual, which is all that is finer than the last step.
        start : float, optional
            The gain of the constant image u_0. Use 0 for a high-pass or a band-pass.

        Returns
        -------
        array, shape
            The filtered image.

        Raises
        ------
        TypeError
            If `gains` is not a sequence of numbers.
        ValueError
            If there is not one gain for each step, a gain is not finite, or the run kept no
            iterates.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> space = lb.denoise(image, weight=8, growth=1, steps=2)
        >>> space.filter([1, 0])[0].round().astype(int)
        array([2, 2, 2, 2, 6, 6, 6, 6])
        >>> np.allclose(space.filter([1, 1], residual=1), image, atol=1e-5)
        True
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
        coefficients = -np.diff([start, *factors, 0.0])
        image = float(coefficients[0]) * self.start
        for k in np.flatnonzero(coefficients[1:]):
            image = image + float(coefficients[k + 1]) * self.iterates[k]
        return image + residual * self.residual if residual else image

    def depth(self, focal_length: float, baseline: float, offset: float = 0.0) -> Any:
        """Convert the disparity of a stereo pair to metric depth.

        The depth is ``focal_length * baseline / (result + offset)``.

        Parameters
        ----------
        focal_length : float
            The focal length, in pixels.
        baseline : float
            The distance between the cameras, in any unit.
        offset : float, optional
            The distance between the cameras' principal points, in pixels (Middlebury's `doffs`).

        Returns
        -------
        array, shape
            The depth in the unit of `baseline`. Points at or beyond infinity are NaN.

        Raises
        ------
        TypeError
            If `focal_length` or `baseline` is not a number.
        ValueError
            If either is not positive, or the run is one of `denoise`, `focus` or `surface`.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> left = np.random.default_rng(0).random((32, 48))
        >>> right = np.roll(left, -4, axis=1)
        >>> space = lb.stereo(left, right, disparity=(0, 8))
        >>> round(float(np.nanmedian(space.depth(focal_length=100, baseline=0.2))))
        5
        """
        if (mode := self.settings["mode"]) in ("denoise", "focus", "surface"):
            raise ValueError(f"depth needs disparities, and this is a run of {mode}.")
        product = positive_number("focal_length", focal_length) * positive_number(
            "baseline", baseline
        )
        disparity = self.result + float(offset)
        return product / np.where(disparity > 0, disparity, np.float32("nan"))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the whole scale space to a Zarr store, which `load` and napari can open.

        Parameters
        ----------
        path : str or path
            The local folder to write, usually with the ending .zarr.
        overwrite : bool, optional
            Whether an earlier scale space at `path` is replaced. That happens only once the new
            one is complete. Nothing else is ever replaced.

        Raises
        ------
        FileExistsError
            If `path` holds something else, or holds a scale space and `overwrite` is False.
        ValueError
            If `path` is a URL.

        See Also
        --------
        export : Write images for other programs.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> space = lb.denoise(image, weight=8, growth=1, steps=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     space.save(f"{folder}/edge.zarr")
        ...     print(lb.load(f"{folder}/edge.zarr"))
        <ScaleSpace: denoise, 2 steps of (4, 8), step 2 chosen>
        """
        from .._files import store

        store.save(self._record(), path, overwrite)

    def export(
        self,
        path: str | os.PathLike[str],
        what: str = "result",
        *,
        overwrite: bool = False,
        dtype: str | None = None,
    ) -> None:
        """Write the result, or a stack of the steps, for other programs.

        Parameters
        ----------
        path : str or path
            Its ending chooses the format: .tif (for Fiji), .ome.tif, .ome.zarr, .png, .pfm or
            .npy. PNG and PFM hold only one 2-D image.
        what : {"result", "iterates", "differences"}, optional
            The attribute to write. A run of `stereo` also offers "confidence", a `FocusSpace`
            "fused" and "confidence", and a `SurfaceSpace` "projected", "confidence" and "area".
        overwrite : bool, optional
            Whether an existing file is replaced.
        dtype : {"float32", "input"}, optional
            "input" writes the input's type, rounded and clipped. Maps that are not in the input's
            units, such as disparities, stay float32. The default is "float32", but "input" for a
            surface's projection.

        Raises
        ------
        FileExistsError
            If `path` exists and `overwrite` is False, or it is a folder other than an OME-Zarr.
        ValueError
            If the ending, `what` or `dtype` is unknown, the run lacks that image, the format
            cannot hold it, or differences are asked for in the input's type.

        Warns
        -----
        LiftBregWarning
            If the values are stretched to fit the whole numbers of a PNG.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
        >>> space = lb.denoise(image, weight=8, growth=1, steps=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     space.export(f"{folder}/steps.npy", "iterates")
        ...     print(np.load(f"{folder}/steps.npy").shape)
        (2, 4, 8)
        """
        dtype = self._usual_dtype(what) if dtype is None else dtype
        target, picture = as_path(path), self._picture_for_export(what, dtype)
        if not overwrite:
            refuse_existing(target, "Pass overwrite=True, or choose another name.")
        write_image(target, picture)
