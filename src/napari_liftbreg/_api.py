"""The public functions."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any, Literal, cast

from numpy.typing import ArrayLike

from ._iteration.request import Request
from ._iteration.scale_space import ScaleSpace
from ._iteration.step import Step
from ._modes import load_space, mode_named
from ._modes.denoise.settings import DenoiseSettings
from ._modes.focus.space import FocusSpace
from ._modes.stereo.settings import StereoSettings
from ._runtime.progress_bar import terminal_progress
from ._settings.common import Settings
from ._viewer.handle import RunHandle

Labels = int | Sequence[float] | ArrayLike


def _complete(name: str, arguments: dict[str, Any]) -> ScaleSpace:
    mode = mode_named(name)
    inputs = [arguments.pop(one.name) for one in mode.inputs]
    with terminal_progress(name):
        return Request.from_call(mode, inputs, arguments).complete()


def denoise(
    image: Any,
    *,
    data_term: str = DenoiseSettings.data_term,
    channel_axis: int | Literal["auto"] | None = DenoiseSettings.channel_axis,
    time_axis: int | Literal["auto"] | None = DenoiseSettings.time_axis,
    spacing: Sequence[float] | None = None,
    value_range: Sequence[float] | None = None,
    noise: float | None = None,
    gain: float | None = None,
    offset: float | None = None,
    color: bool | None = None,
    refine: bool = True,
    keep: str = "steps",
    cutoff: float | None = None,
    weight: float | None = None,
    growth: float | None = None,
    steps: int | None = None,
    tv: str = Settings.tv,
    labels: Labels | None = None,
    subgradient: str = Settings.subgradient,
    tol: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
    tile: int | None = None,
    store: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
) -> ScaleSpace:
    """Take an image apart by scale, and denoise it.

    Step k minimises ``growth**(k-1) * Σ ρ(x, u(x)) + weight * (TV(u) - <p, u>)``, where p
    is a subgradient of TV at the step before. Left alone, the noise is measured, TV is weighted
    by its local strength, and the steps run from a nearly flat picture to just past it.
    `result` is then the blend of iterates with the least estimated error, refined. When
    `weight` is given, TV is plain and `result` is the last iterate.

    Parameters
    ----------
    image : array, Dask or Zarr array, or napari layer
        Of any real type, with one to three spatial axes. NaN, inf and masked pixels are
        missing data.
    data_term : {"quadratic", "truncated", "absolute"}
        ρ is ½(u − f)², ½ min((u − f)², cutoff²) or |u − f|. The last two ignore outliers.
    channel_axis, time_axis : int or None
        Axes whose slices are solved separately, on one schedule. "auto" follows a layer's
        `rgb` flag and axis labels. ``channel_axis=None`` declares a 3-D array a volume.
    spacing : sequence of float
        The pixel size along each spatial axis. A layer's scale gives its proportions.
    value_range : (low, high)
        The range that a number of labels spans. Lifted iterates cannot leave it.
    noise : float
        The standard deviation of white noise, in place of the measured model.
    gain, offset : float
        The camera's counts for each photon, and without any light, if they are known.
    color : bool
        Denoise three channels together, as brightness and opponent colours. Left out, RGB
        channels are if they show the same detail, which stains do not.
    refine : bool
        Bring back texture to `result`. Without it, `result` is made of the iterates alone.
    keep : {"steps", "result"}
        "result" is the short way. It skips the early steps, and keeps no iterates.
    cutoff : float
        The truncation, in the image's units.
    weight : float
        A larger one smooths more. It is the `weight` of `denoise_tv_chambolle`.
    growth : float
        The factor from each time step to the next; 1 is the paper's iteration.
    steps : int
        That many steps exactly. Left out, the run ends where the noise enters.
    tv : {"isotropic", "anisotropic"}
    labels : int or sequence of float
        The number of labels, or their values. Left out, the quadratic term takes the
        classical iteration.
    subgradient : {"raw", "transformed"}
        For lifted runs: p as the solver found it, or after the paper's transform.
    tol : float
        The relative duality gap at which a step counts as solved.
    max_iterations : int
        A step that needs more stops with a warning, and is marked in `converged`.
    backend : {"auto", "numba", "torch"}
        "auto" is torch where it has CUDA and wins a short trial, and else Numba.
    tile : int
        Solve in overlapping tiles of this side length. Early steps are then approximate.
    store : path
        Write to this Zarr store block by block, so that the data need not fit in memory.
        A run that was stopped goes on where it was.
    scheduler : distributed.Client or its address
        Where the blocks run, in place of local threads.

    Returns
    -------
    ScaleSpace
    """
    return _complete("denoise", dict(locals()))


def stereo(
    left: Any,
    right: Any,
    *,
    disparity: Sequence[float] | None = None,
    preset: str = StereoSettings.preset,
    cost: str | None = None,
    edge_weights: bool | None = None,
    refine: bool | None = None,
    rectify: bool | Literal["auto"] = "auto",
    weight: float | None = None,
    growth: float | None = None,
    steps: int | None = None,
    tv: str = Settings.tv,
    labels: Labels | None = None,
    subgradient: str = Settings.subgradient,
    tol: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
) -> ScaleSpace:
    """Grow the left view's disparity map from a flat plane to fine detail.

    ``left[y, x]`` matches ``right[y, x - d]``. The energy is that of `denoise`, with a
    matching cost for ρ.

    Parameters
    ----------
    left, right : array or napari layer
        Two views from side by side, as (y, x) or (y, x, colours).
    disparity : (low, high)
        The range to search, in pixels. Left out, it is estimated.
    preset : {"default", "paper"}
        Fills in the next three. "paper" is the gradient cost with plain TV, no refinement
        and ``growth=1``.
    cost : {"census", "gradient", "color"}
    edge_weights : bool
        Make TV lighter along the left view's edges.
    refine : bool
        Damp the cost where the left-right check fails, and give `result` filled
        occlusions and sub-pixel detail. The iterates are never refined.
    rectify : "auto" or bool
        Measure the row error between the views, and resample the right one to remove it.
        "auto" does, but for the paper's preset. `settings` has the largest correction.
    weight, growth, steps, tv, labels, subgradient, tol, max_iterations, backend
        As in `denoise`.

    Returns
    -------
    ScaleSpace
    """
    return _complete("stereo", dict(locals()))


def focus(
    stack: Any,
    *,
    z: Sequence[float] | ArrayLike | None = None,
    z_axis: int | Literal["auto"] = "auto",
    channel_axis: int | Literal["auto"] | None = "auto",
    time_axis: int | Literal["auto"] | None = "auto",
    align: bool | None = None,
    weight: float | None = None,
    growth: float | None = None,
    steps: int | None = None,
    tv: str = Settings.tv,
    labels: Labels | None = None,
    subgradient: str = Settings.subgradient,
    tol: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
) -> FocusSpace:
    """Grow a focal stack's height map from flat to fine, and bring all of it into focus.

    The energy is that of `denoise`, with the lack of sharpness for ρ.

    Parameters
    ----------
    stack : array, lazy array, napari layer, file, folder or list of files
        At least three slices. It is read slice by slice. Files are put in natural order.
    z : sequence of float
        Each slice's position. Left out, they follow the stack's scale, or are 0, 1, 2, …
    z_axis, channel_axis, time_axis : int or None
        "auto" follows the axes' names. Without names, the slices lie along the first free
        axis, and a fourth axis of up to four entries holds colours.
    align : bool
        Undo shift, turn and change of magnification. Left out, that is done if any is found.
    weight, growth, steps, tv, labels, subgradient, tol, max_iterations, backend
        As in `denoise`.

    Returns
    -------
    ScaleSpace
        Its `result` is the height. It also has `fused`, `confidence` and `fuse(other)`.
    """
    return cast(FocusSpace, _complete("focus", dict(locals())))


def solve(
    cost: Any,
    values: ArrayLike,
    *,
    spacing: Sequence[float] | None = None,
    weight: float | None = None,
    growth: float | None = None,
    steps: int | None = None,
    tv: str = Settings.tv,
    labels: Labels | None = None,
    subgradient: str = Settings.subgradient,
    tol: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
) -> ScaleSpace:
    """Run the lifted iteration on any data term, convex or not.

    Parameters
    ----------
    cost : array or napari layer, (values, y, x) or (values, z, y, x)
        ``cost[j]`` is the image of ρ(x, values[j]), and ρ is linear between samples. A NaN
        or inf counts as the pixel's worst finite cost.
    values : increasing sequence of float
    spacing, weight, growth, steps, tv, labels, subgradient, tol, max_iterations, backend
        As in `denoise`.

    Returns
    -------
    ScaleSpace
    """
    return _complete("solve", dict(locals()))


def iterate(mode: str, *inputs: Any, **settings: Any) -> Iterator[Step]:
    """Yield the steps of a run one by one, each computed when it is asked for.

    `mode` is "denoise", "stereo", "focus" or "solve". The inputs and settings are that function's,
    but for the block-wise ones: `tile`, `store` and `scheduler`.
    """
    request = Request.from_call(mode_named(mode), inputs, settings)
    for name in request.options.given():
        raise TypeError(f"iterate has no setting {name!r}.")
    if request.in_blocks:
        raise ValueError("iterate yields whole steps. For tile or keep, call denoise.")
    return (dataclasses.replace(step, image=step.image.copy()) for step in request.start().steps())


def load(path: str | os.PathLike[str]) -> ScaleSpace:
    """Open a saved scale space. Its images are Dask arrays, read when they are used."""
    return load_space(path)


def stream(
    mode: str, *inputs: Any, viewer: Any = None, layer_per_step: bool = False, **settings: Any
) -> RunHandle:
    """Start a run in the background, and stream its steps into a napari viewer.

    `mode` is "denoise", "stereo", "focus" or "solve", and the inputs and settings are that
    function's. `viewer` defaults to the current one. For further layers, a pair also takes
    `truth` and `truth_scale`, and `calibration` or `focal_length`, `baseline` and `offset`; and a
    focal stack takes `surface`.

    Returns
    -------
    handle
        With `wait()`, `pause()`, `resume()`, `cancel()`, `more(steps)`, `space` and `state`.
    """
    return RunHandle(viewer, Request.from_call(mode_named(mode), inputs, settings), layer_per_step)


def show(space: ScaleSpace, viewer: Any = None, **extras: Any) -> list[Any]:
    """Add a finished scale space to a napari viewer, and return its layers.

    `extras` ask for further layers, as in `stream`.
    """
    from ._viewer.placing import show

    return show(space, viewer, extras)


def from_layer(layer: Any) -> ScaleSpace:
    """The scale space that a run's layer belongs to; in mid-run, its steps so far."""
    from ._viewer.link import space_of

    return space_of(layer)
