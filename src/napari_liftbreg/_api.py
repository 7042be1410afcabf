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
from ._modes.surface.space import SurfaceSpace
from ._runtime.progress_bar import terminal_progress
from ._settings.common import Settings
from ._viewer.handle import RunHandle

Labels = int | Sequence[float] | ArrayLike


def _run_to_end(name: str, arguments: dict[str, Any]) -> ScaleSpace:
    """Run the mode `name` to its end on a public function's arguments, with a progress bar."""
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
    correlated: bool | None = None,
    padding: bool | None = None,
    hot_pixels: bool = True,
    color: bool | None = None,
    refine: bool = True,
    temporal: bool | None = None,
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
    report: Any = None,
    tile: int | None = None,
    store: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
) -> ScaleSpace:
    """Decompose an image by scale with the Bregman iteration, and denoise it.

    By default the noise is measured, the total variation (TV) is weighted by the noise's local
    strength, and the steps run from a nearly flat image to just past the point where the noise
    enters. `result` is then the blend of iterates with the least estimated error, refined. When
    `weight` is given, TV is unweighted and `result` is the last iterate.

    Parameters
    ----------
    image : array, Dask or Zarr array, napari layer, file, folder or list of files
        The image f, of any real type, with one to three spatial axes. NaN, inf and masked
        pixels are missing data.
    data_term : {"quadratic", "truncated", "absolute"}, optional
        The cost ρ is ½(u − f)², ½ min((u − f)², cutoff²) or |u − f|. The last two ignore
        outliers.
    channel_axis, time_axis : int, "auto" or None, optional
        Axes whose slices are solved separately, on one schedule. "auto" follows a layer's
        `rgb` flag and axis labels. ``channel_axis=None`` declares a 3-D array a volume.
    spacing : sequence of float, optional
        The pixel size along each spatial axis. By default, the proportions of a layer's scale.
    value_range : (low, high), optional
        The range that a number of labels spans; by default the image's. Lifted iterates cannot
        leave it. The truncated and absolute terms always have labels.
    noise : float, optional
        The standard deviation of white noise, used in place of the measured noise model.
    gain, offset : float, optional
        The camera's counts for each photon, and its counts without any light, if known.
    correlated : bool, optional
        Whether neighbouring pixels share their noise. False keeps all grain that is coarser than
        a pixel, and True removes it. By default it is removed only if it passes the checks for
        noise, which a crowded specimen does not.
    padding : bool, optional
        Whether to look for margins, gaps and blank frames of one value. They have no say in the
        run, and keep their value in every iterate. By default this is done unless `weight` is
        given.
    hot_pixels : bool, optional
        Whether to look for single pixels far beyond all their neighbours. They keep their value
        in `result`, and have no say in the noise model or the refinement.
    color : bool, optional
        Whether to denoise three channels together, as brightness and opponent colours. By
        default this is done for RGB channels that show the same detail, which stains do not.
    refine : bool, optional
        Whether to restore texture to `result` with Wiener filters. Without that, `result` is
        made of the iterates alone.
    temporal : bool, optional
        Whether the refinement of a time series draws on neighbouring frames, where they agree. By
        default it does, unless they share their noise. The iterates are those of each frame.
    keep : {"steps", "result"}, optional
        "result" is faster: it skips the early steps, and keeps no iterates.
    cutoff : float, optional
        The distance at which the truncated term is cut off, in the image's units.
    weight : float, optional
        The weight of TV; a larger one smooths more. It is the `weight` of
        `skimage.restoration.denoise_tv_chambolle`, and 1 / λ in [1]_.
    growth : float, optional
        The factor from each time step to the next, at least 1. With 1, this is the iteration
        of [1]_.
    steps : int, optional
        The exact number of steps. By default the run ends where the noise enters.
    tv : {"isotropic", "anisotropic"}, optional
        Whether TV sums the Euclidean norm of the gradient, or its components' absolute values.
    labels : int or sequence of float, optional
        The number of labels for lifting, or their values. Without them, the quadratic term
        uses the classical iteration, which is not lifted.
    subgradient : {"raw", "transformed"}, optional
        For lifted runs, whether p is used as the solver found it, or transformed as in [1]_.
    tol : float, optional
        The relative duality gap at which a step counts as solved. The default depends on the
        data term.
    max_iterations : int, optional
        A step that needs more iterations stops with a warning, and is marked in `converged`.
    backend : {"auto", "numba", "torch"}, optional
        "auto" is torch where it has CUDA and wins a short trial, and otherwise Numba.
    report : optional
        Ignored. It is accepted so that the `settings` of an earlier run can be given again.
    tile : int, optional
        Solve in overlapping tiles of this side length. Early steps are then approximate.
    store : str or path, optional
        Write to this Zarr store block by block, so that the data need not fit in memory.
        A run that was stopped continues where it was.
    scheduler : distributed.Client or str, optional
        The Dask cluster, or its address, on which the blocks run in place of local threads.

    Returns
    -------
    ScaleSpace
        The iterates from coarse to fine. Its `result` is the denoised image.

    Raises
    ------
    TypeError
        If the image does not hold real numbers, or a setting has the wrong type.
    ValueError
        If a setting is out of range, the axes are ambiguous, or no pixel is finite.

    Warns
    -----
    LiftBregWarning
        If a step reaches `max_iterations`, or an array with three unnamed axes is taken to be
        a volume.

    See Also
    --------
    iterate : Compute the steps one at a time.
    stream : Run in the background, into a napari viewer.

    Notes
    -----
    Starting from p_0 = 0, step k computes::

        u_k = argmin_u  growth^(k-1) · Σ_x ρ(x, u(x)) + weight · (TV(u) − ⟨p_(k-1), u⟩)

    and a subgradient p_k of TV at u_k. Large structures of high contrast appear in the first
    steps, and finer ones later. A non-convex ρ is made convex by lifting it over labels [1]_.

    References
    ----------
    .. [1] D. Bednarski and J. Lellmann, "Inverse Scale Space Iterations for Non-Convex
           Variational Problems Using Functional Lifting", SSVM 2021, arXiv:2105.02622.

    Examples
    --------
    With the defaults, the noise is measured and removed:

    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> clean = np.zeros((48, 48))
    >>> clean[12:36, 12:36] = 1
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> space = lb.denoise(noisy)
    >>> print(np.std(space.result - clean) < 0.05)
    True

    The first step reduces the contrast of an edge, and the second restores it:

    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> space = lb.denoise(image, weight=8, growth=1, steps=2)
    >>> space.iterates[:, 0].round().astype(int)
    array([[2, 2, 2, 2, 6, 6, 6, 6],
           [0, 0, 0, 0, 8, 8, 8, 8]])
    """
    return _run_to_end("denoise", dict(locals()))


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
    mosaic: bool | None = None,
    backdrop: bool | None = None,
    keep: str = "steps",
    weight: float | None = None,
    growth: float | None = None,
    steps: int | None = None,
    tv: str = Settings.tv,
    labels: Labels | None = None,
    subgradient: str = Settings.subgradient,
    tol: float | None = None,
    drift: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
    report: Any = None,
) -> ScaleSpace:
    """Compute the disparity map of a stereo pair, in steps from flat to finely detailed.

    The disparity d belongs to the left view: ``left[y, x]`` matches ``right[y, x - d]``.

    Parameters
    ----------
    left, right : array, napari layer or file
        Two views taken side by side, of shape (y, x) or (y, x, colours).
    disparity : (low, high), optional
        The range to search, in pixels. By default it is estimated.
    preset : {"default", "paper"}, optional
        The defaults of the next four settings. "paper" is the set-up of [1]_: the gradient
        cost with unweighted TV, no refinement, no rectification and ``growth=1``.
    cost : {"census", "gradient", "color"}, optional
        Whether pixels are compared by their census transforms, their gradients or their
        colours. "census" copes best with changes of lighting.
    edge_weights : bool, optional
        Whether to lower the weight of TV along the left view's edges.
    refine : bool, optional
        Whether to damp the cost where the left-right check fails, and to give `result` filled
        occlusions and sub-pixel detail. The iterates are never refined.
    rectify : "auto" or bool, optional
        Whether to measure the row error between the views, and resample the right one to
        remove it. "auto" does so, except with the paper's preset. ``settings["rectify"]`` of
        the outcome is the largest correction, in pixels.
    mosaic : bool, optional
        Whether the views are raw Bayer mosaics, which are smoothed to grey. By default that is
        done if they show the pattern.
    backdrop : bool, optional
        Whether plain regions along the border, such as a sky, go to the back of `result`. By
        default they do with `refine`, unless their outline shows them to be near. False also
        keeps a margin of one value in the matching.
    keep : {"steps", "result"}, optional
        "result" is the short way to the disparity: it takes one long step, and keeps no iterates.
    drift : float, optional
        A step goes on until its gap is at most `tol` and its image has come to rest. That is when
        the second half of its iterations has moved the image by at most `drift` times the
        geometric mean of the step's change and the run's. By default it is 0.04, unless a looser
        `tol` than the default is given, which is then the only rule.
    weight, growth, steps, tv, labels, subgradient, tol, max_iterations, backend, report
        As in `denoise`.

    Returns
    -------
    ScaleSpace
        Its `result` is the disparity in pixels, and `confidence` says from 0 to 1 how far each
        pixel can be trusted. `occlusion` marks the pixels that the right view cannot see.
        `ScaleSpace.depth` converts the disparity to a distance.

    Raises
    ------
    TypeError
        If a view does not hold real numbers, or a setting has the wrong type.
    ValueError
        If the views differ in size, one has no finite pixel, or a setting is out of range.

    Warns
    -----
    LiftBregWarning
        If the views look swapped, unrelated, poor in texture or not taken side by side, if the
        range cuts off the scene, if much of the picture is plain, repeats itself or is occluded,
        or if a step reaches `max_iterations`.

    Notes
    -----
    Each step minimises the energy given in `denoise`, where ρ(x, d) is the cost of matching
    pixel x at disparity d. That cost is not convex, so the problem is always lifted [1]_.

    References
    ----------
    .. [1] D. Bednarski and J. Lellmann, "Inverse Scale Space Iterations for Non-Convex
           Variational Problems Using Functional Lifting", SSVM 2021, arXiv:2105.02622.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> left = np.random.default_rng(0).random((32, 48))
    >>> right = np.roll(left, -4, axis=1)
    >>> space = lb.stereo(left, right, disparity=(0, 8))
    >>> round(float(np.median(space.result)))
    4
    """
    return _run_to_end("stereo", dict(locals()))


def focus(
    stack: Any,
    *,
    z: Sequence[float] | ArrayLike | None = None,
    z_axis: int | Literal["auto"] = "auto",
    channel_axis: int | Literal["auto"] | None = "auto",
    time_axis: int | Literal["auto"] | None = "auto",
    align: bool | None = None,
    exposure: bool | None = None,
    skip_blanks: bool = True,
    hot_pixels: bool = True,
    glints: bool = True,
    weight: float | None = None,
    growth: float | None = None,
    steps: int | None = None,
    tv: str = Settings.tv,
    labels: Labels | None = None,
    subgradient: str = Settings.subgradient,
    tol: float | None = None,
    drift: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
    report: Any = None,
) -> FocusSpace:
    """Compute the height map of a focal stack, and an image that is in focus everywhere.

    Parameters
    ----------
    stack : array, lazy array, napari layer, file, folder or list of files
        At least three slices. They are read one by one. Files are put in the order of their
        numbers, so that 2.png comes before 10.png. With `z`, a list of files keeps its order.
    z : sequence of float, optional
        The position of each slice. By default they are those that the stack states, or 0, 1, 2, …
    z_axis : int or "auto", optional
        The axis of the slices. "auto" is the one named z, or else the first free axis.
    channel_axis, time_axis : int, "auto" or None, optional
        "auto" follows the axes' names. Without names, a fourth axis of up to four entries
        holds colours.
    align : bool, optional
        Whether to undo shift, rotation and change of magnification between the slices. By
        default that is done if the slices' detail then agrees better.
    exposure : bool, optional
        Whether to even out the slices' brightness. By default that is done if it changes as an
        exposure does, and not as fluorescence does.
    skip_blanks : bool, optional
        Whether to leave out blank slices, and borders or holes of one value, such as black. NaN
        and transparent pixels are always left out.
    hot_pixels : bool, optional
        Whether to look for hot pixels, which then have no say in the heights. Give False if
        the specimen has spots that are as small as a pixel.
    glints : bool, optional
        Whether to look for the rims of blurred glints, which then have no say in the heights.
    weight, growth, steps, tv, labels, subgradient, tol, max_iterations, backend, report
        As in `denoise`.
    drift : float, optional
        As in `stereo`.

    Returns
    -------
    FocusSpace
        Its `result` is the height, in the units of `z`, and `fused` is the all-in-focus image.

    Raises
    ------
    TypeError
        If the stack does not hold real numbers, or a setting has the wrong type.
    ValueError
        If there are fewer than three slices, `z` does not fit them, no value is finite, or a file
        cannot be read.
    FileNotFoundError
        If a file or folder does not exist.

    Warns
    -----
    LiftBregWarning
        If hardly any place comes into focus, a slice within the stack is blank, only part of the
        picture moves, or a step reaches `max_iterations`.

    Notes
    -----
    Each step minimises the energy given in `denoise`, with the cost::

        ρ(x, z) = confidence(x) · (1 − (s(x, z) / max_z s(x, z))²)

    Here s is the sharpness, measured by second differences, above the pixel's usual sharpness.

    Examples
    --------
    In this stack, the slice at z = 20 is the sharp one:

    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from scipy.ndimage import gaussian_filter
    >>> sharp = np.random.default_rng(0).random((48, 48))
    >>> stack = np.stack([gaussian_filter(sharp, abs(k - 2)) for k in range(5)])
    >>> space = lb.focus(stack, z=[0, 10, 20, 30, 40])
    >>> round(float(np.median(space.result)), -1)
    20.0
    """
    return cast(FocusSpace, _run_to_end("focus", dict(locals())))


def surface(
    stack: Any,
    *,
    channel: int = 0,
    layer: Literal["upper", "lower"] | None = None,
    slices: Sequence[int] | None = None,
    offset: float = 0.0,
    thickness: float | None = None,
    method: str = "max",
    z: Sequence[float] | ArrayLike | None = None,
    pixel_size: float | None = None,
    z_axis: int | Literal["auto"] = "auto",
    channel_axis: int | Literal["auto"] | None = "auto",
    time_axis: int | Literal["auto"] | None = "auto",
    pattern: bool | None = None,
    cell_size: float | None = None,
    layer_thickness: float | None = None,
    keep: str = "steps",
    weight: float | None = None,
    growth: float | None = None,
    steps: int | None = None,
    tv: str = Settings.tv,
    labels: Labels | None = None,
    subgradient: str = Settings.subgradient,
    tol: float | None = None,
    drift: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
    report: Any = None,
) -> SurfaceSpace:
    """Find a curved layer of tissue in a fluorescence stack, and project it to a flat picture.

    Parameters
    ----------
    stack : array, lazy array, napari layer, file, folder or list of files
        Optical sections, as from a confocal microscope. They are read as in `focus`.
    channel : int, optional
        The channel in which the layer is found. All channels are projected along it.
    layer : {"upper", "lower"}, optional
        Which of two layers to take. "upper" is the one at the smaller z, which is usually the
        lower slice numbers. By default it is the one that covers more of the picture.
    slices : pair of int, optional
        The first and the last slice in which the layer is looked for, counted from 0.
    offset : float, optional
        How many slices the middle of the projected band lies below the surface, towards larger z.
    thickness : float, optional
        The band's thickness in slices, at least 1. By default it is about that of the layer.
    method : {"max", "mean"}, optional
        Whether a pixel gets the brightest value in the band, or the band's mean.
    z, z_axis, channel_axis, time_axis
        As in `focus`.
    pixel_size : float, optional
        The width of a pixel in the unit of the heights, which `area` needs. By default it is the
        stack's own, or 1 if the stack has no scale and `z` is given.
    pattern : bool, optional
        Whether the layer is found by its pattern of cells, so that what is evenly bright has no
        say. By default it is, unless no layer has a pattern.
    cell_size : float, optional
        The diameter of a cell in pixels, which sets how stiff the surface is. By default it is
        measured.
    layer_thickness : float, optional
        The layer's full width at half maximum along z, in slices. By default it is measured.
    keep : {"steps", "result"}, optional
        "result" gives the same result without the iterates, and so has only one frame of a
        series in memory at once.
    weight, growth, steps, tv, labels, subgradient, tol, max_iterations, backend, report
        As in `denoise`.
    drift : float, optional
        As in `stereo`.

    Returns
    -------
    SurfaceSpace
        Its `result` is the height, in the units of `z`, and `projected` is the layer's picture.

    Raises
    ------
    TypeError
        If the stack does not hold real numbers, or a setting has the wrong type.
    ValueError
        If there are fewer than three slices, `z`, `channel` or `slices` does not fit the stack, no
        value is finite, or a file cannot be read.
    FileNotFoundError
        If a file or folder does not exist.

    Warns
    -----
    LiftBregWarning
        If there is no layer, two are about equally complete and `layer` is not given, the layer
        leaves the stack, it is lost or jumps in a series, or a step reaches `max_iterations`.

    Notes
    -----
    Each step minimises the energy given in `denoise`, with the cost::

        ρ(x, z) = 1 − p / (p + 0.3 m),    p = max(−∂²v/∂z², 0)

    Here v is the pattern in the root of the brightness, blurred to the layer's thickness, and m is
    a typical peak of p. The result is a thin plate through the peaks that the iterates have found.

    Examples
    --------
    This mesh of junctions slopes from slice 6 to slice 14:

    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> z, y, x = np.indices((20, 64, 64))
    >>> stack = np.exp(-((z - 6 - x / 8) ** 2) / 4) * ((y % 16 < 3) | (x % 16 < 3))
    >>> lb.surface(stack).result[32, ::16].round().astype(int)
    array([ 6,  8, 10, 12])
    """
    return cast(SurfaceSpace, _run_to_end("surface", dict(locals())))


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
    drift: float | None = None,
    max_iterations: int = Settings.max_iterations,
    backend: str = Settings.backend,
    report: Any = None,
) -> ScaleSpace:
    """Run the lifted Bregman iteration on a sampled data term, convex or not.

    Parameters
    ----------
    cost : array, napari layer or file, of shape (values, y, x) or (values, z, y, x)
        ``cost[j]`` is the image of ρ(x, values[j]), and ρ is linear between samples. A NaN
        or inf counts as the pixel's worst finite cost.
    values : sequence of float
        The strictly increasing values at which the cost is sampled, one for each image.
    spacing, weight, growth, steps, tv, labels, subgradient, tol, max_iterations, backend, report
        As in `denoise`.
    drift : float, optional
        As in `stereo`.

    Returns
    -------
    ScaleSpace
        Its iterates and its `result` are in the units of `values`.

    Raises
    ------
    TypeError
        If an input does not hold real numbers, or a setting has the wrong type.
    ValueError
        If `values` does not increase or does not fit `cost`, if no cost is finite, or if a
        setting is out of range.

    Warns
    -----
    LiftBregWarning
        If the cost does not depend on the value, or a step reaches `max_iterations`.

    Notes
    -----
    Each step minimises the energy given in `denoise`. Between neighbouring labels, ρ is
    replaced by the lower convex hull of its samples, so more labels follow it more closely.

    Examples
    --------
    This cost is least at 1 in the left half of the image, and at 3 in the right half:

    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> values = np.arange(5)
    >>> best = np.tile([1, 1, 1, 1, 3, 3, 3, 3], (4, 1))
    >>> cost = np.minimum(abs(values[:, None, None] - best), 1)
    >>> lb.solve(cost, values, weight=0.5, steps=2).result[0].round().astype(int)
    array([1, 1, 1, 1, 3, 3, 3, 3])
    """
    return _run_to_end("solve", dict(locals()))


def iterate(mode: str, *inputs: Any, **settings: Any) -> Iterator[Step]:
    """Yield the steps of a run one by one, computing each when it is asked for.

    Parameters
    ----------
    mode : {"denoise", "stereo", "focus", "surface", "solve"}
        The name of the function whose iteration is run.
    *inputs
        That function's positional arguments.
    **settings
        That function's keywords, except `tile`, `store`, `scheduler` and ``keep="result"``.

    Returns
    -------
    iterator of Step
        The steps in order. Each has its own copy of the image.

    Raises
    ------
    TypeError
        If the number of inputs is wrong, or a keyword is unknown, `store` or `scheduler`.
    ValueError
        If the mode is unknown, `tile` or ``keep="result"`` is given, or the mode's function
        would refuse the input.

    Warns
    -----
    LiftBregWarning
        As the mode's function does.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> for step in lb.iterate("denoise", image, weight=8, growth=1, steps=2):
    ...     print(step.number, step.time, step.image[0].round().astype(int))
    1 0.125 [2 2 2 2 6 6 6 6]
    2 0.25 [0 0 0 0 8 8 8 8]
    """
    request = Request.from_call(mode_named(mode), inputs, settings)
    for name in request.options.given():
        raise TypeError(f"iterate has no setting {name!r}.")
    if not request.yields_steps:
        raise ValueError(f"iterate yields whole steps. For tile or keep, call {mode}.")
    return (dataclasses.replace(step, image=step.image.copy()) for step in request.start().steps())


def load(path: str | os.PathLike[str]) -> ScaleSpace:
    """Open a saved scale space.

    Parameters
    ----------
    path : str or path
        A local Zarr store, written by `ScaleSpace.save` or by ``denoise(store=...)``.

    Returns
    -------
    ScaleSpace
        A `FocusSpace` or a `SurfaceSpace` if the run was one of `focus` or `surface`. Its images
        are Dask arrays, which are read when they are used, so the store must stay in place.

    Raises
    ------
    FileNotFoundError
        If `path` does not exist.
    ValueError
        If it is not a scale space, is damaged or unfinished, or has a newer format version.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> space = lb.denoise(image, weight=8, growth=1, steps=2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     space.save(f"{folder}/edge.zarr")
    ...     loaded = lb.load(f"{folder}/edge.zarr")
    ...     print(np.array_equal(loaded.iterates.compute(), space.iterates))
    True
    """
    return load_space(path)


def stream(
    mode: str, *inputs: Any, viewer: Any = None, layer_per_step: bool = False, **settings: Any
) -> RunHandle:
    """Start a run in the background, and show each step in a napari viewer once it is solved.

    Parameters
    ----------
    mode : {"denoise", "stereo", "focus", "surface", "solve"}
        The name of the function whose iteration is run.
    *inputs
        That function's positional arguments.
    viewer : napari.Viewer or napari.components.ViewerModel, optional
        The viewer that gets the layers. By default, the current one.
    layer_per_step : bool, optional
        Whether each step gets layers of its own, in place of one stack with a slider.
    **settings
        That function's keywords, and those that ask for further layers, as in `show`.

    Returns
    -------
    RunHandle
        The handle with which to wait for, pause, cancel or continue the run. It is returned at
        once. Errors that arise during the run are raised by `RunHandle.wait`.

    Raises
    ------
    TypeError
        If the number of inputs is wrong, a keyword is unknown, or an argument has the wrong
        type.
    ValueError
        If the mode is unknown, a setting is out of range, or there is no viewer.
    RuntimeError
        If it is not called from the main thread.

    Examples
    --------
    A `ViewerModel` is a viewer without a window. In napari's console, leave `viewer` out.

    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from napari.components import ViewerModel
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> viewer = ViewerModel()
    >>> layer = viewer.add_image(image, name="edge")
    >>> run = lb.stream("denoise", layer, viewer=viewer, weight=8, steps=2)
    >>> len(run.wait())
    2
    >>> [layer.name for layer in viewer.layers]
    ['edge', 'edge result', 'edge iterates', 'edge differences']
    """
    return RunHandle(viewer, Request.from_call(mode_named(mode), inputs, settings), layer_per_step)


def show(
    space: ScaleSpace | Sequence[ScaleSpace],
    viewer: Any = None,
    *,
    sharpness: float | Sequence[float | None] | None = None,
    **extras: Any,
) -> list[Any]:
    """Add a finished scale space to a napari viewer.

    Parameters
    ----------
    space : ScaleSpace or list of ScaleSpace
        The run to show. A list holds denoised channels of one shape, which the widgets then
        adjust, export and save as one run.
    viewer : napari.Viewer or napari.components.ViewerModel, optional
        The viewer that gets the layers. By default, the current one.
    sharpness : float or list of float, optional
        From -1 to 1: makes the result that is shown smoother or sharper, as `RunHandle.sharpen`
        does. `from_layer` then gives the adjusted scale space. A list has a value for each channel.
    **extras
        Keywords that ask for further layers. For a stereo pair, `truth` and optionally
        `truth_scale` add the error, and either `calibration` (a Middlebury calib.txt) or
        `focal_length`, `baseline` and optionally `offset` and `baseline_unit` add the depth. A
        run that was saved with them needs none. For a focal stack, ``surface=True`` adds a Surface
        layer, and shows it in 3-D.

    Returns
    -------
    list of napari layers
        The result, then the differences and the iterates if the run kept them, then any others.
        With several channels, all their results come first.

    Raises
    ------
    TypeError
        If `space` is not a `ScaleSpace`, `viewer` is not a viewer, or a keyword is unknown.
    ValueError
        If there is no viewer, the image has only one axis, or a list does not hold such channels.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from napari.components import ViewerModel
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> layers = lb.show(lb.denoise(image, weight=8, steps=2), ViewerModel())
    >>> [layer.name for layer in layers]
    ['denoise result', 'denoise differences', 'denoise iterates']
    """
    from ._viewer.outcome import show

    return show(space, viewer, sharpness, extras)


def from_layer(layer: Any) -> ScaleSpace:
    """Return the scale space that a layer belongs to.

    Parameters
    ----------
    layer : napari layer
        Any layer that a run has made. It may have been renamed.

    Returns
    -------
    ScaleSpace
        The run's scale space. While the run is going, it holds the steps so far.

    Raises
    ------
    TypeError
        If `layer` is not a napari layer.
    ValueError
        If the layer does not come from a run.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from napari.components import ViewerModel
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> space = lb.denoise(image, weight=8, steps=2)
    >>> layers = lb.show(space, ViewerModel())
    >>> lb.from_layer(layers[0]) is space
    True
    """
    from ._viewer.link import space_of

    return space_of(layer)
