"""Leaving out a margin that both views share, such as black bars or padding.

A margin is no part of the scene. Its edges would match at a disparity of 0, and its value would
change how the views are scaled.
"""

import dataclasses

import numpy as np

from ..._images.layout import Region
from ..._iteration.job import Job, Outcome, single_part
from ..._runtime.decisions import decide

# Less than so many rows or columns within a margin are no picture.
_MIN_SIDE = 16


def _inside(is_margin: np.ndarray) -> Region | None:
    """Return the rectangle within a margin, given the (views, y, x) pixels that have its value.

    Its edges must be straight and the same in both views, which an object's on a backdrop are not.
    """
    rows, columns = (np.flatnonzero(~is_margin.all(axis=axes)) for axes in ((0, 2), (0, 1)))
    if min(len(rows), len(columns)) < _MIN_SIDE:
        return None
    inside = slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
    part = is_margin[:, *inside]
    edges = part[:, 0], part[:, -1], part[:, :, 0], part[:, :, -1]
    widths = np.ravel(_widths(inside, is_margin.shape[1:]))
    cut = [edge for edge, width in zip(edges, widths, strict=True) if width]
    return inside if cut and all(edge.mean(axis=1).max() < 0.5 for edge in cut) else None


def _widths(inside: Region, shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return the margin's width before and after each axis, as `np.pad` takes them."""
    return [(axis.start, size - axis.stop) for axis, size in zip(inside, shape, strict=True)]


def find_margin(left: np.ndarray, right: np.ndarray) -> Region | None:
    """Return the rectangle within the margin of two (colours, y, x) views, if they have one.

    A margin is missing, or has one value. That must be the view's lowest, or lie on two opposite
    sides, since a saturated sky above a level horizon is a part of the scene.
    """
    greys = np.stack([left.mean(axis=0), right.mean(axis=0)])
    for corner in (0, -1):
        value = greys[:, corner, corner]
        inside = _inside(np.isnan(greys) | (greys == value[:, None, None]))
        if inside is None:
            continue
        widths = _widths(inside, greys.shape[1:])
        if any(map(all, widths)) or not (greys < value[:, None, None]).any():
            share = 1 - greys[0][inside].size / greys[0].size
            evidence = "both views have one value there, up to the same straight edges"
            decide("Margin", f"{share:.0%} of the picture is left out", evidence, "backdrop=False")
            return inside
    return None


def with_margin(job: Job, inside: Region, shape: tuple[int, ...]) -> Job:
    """Extend the job for the rectangle `inside` to the whole picture.

    In the margin the iterates repeat their edge, the result is at the back, and the confidence and
    all other images are 0.
    """
    widths, inner = _widths(inside, shape), job.parts[0]

    def join(images: list[np.ndarray]) -> np.ndarray:
        return np.pad(inner.join(images), widths, "edge")

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        result, chosen, extras = job.finish(iterates[:, *inside], times)
        padded = {
            name: np.pad(image, widths + [(0, 0)] * (image.ndim - 2))
            for name, image in extras.items()
        }
        return Outcome(np.pad(result, widths, constant_values=result.min()), chosen, padded)

    part = single_part(shape, inner.problems[0])[0]._replace(join=join, on_step=inner.on_step)
    return dataclasses.replace(job, shape=shape, parts=[part], finish=finish)
