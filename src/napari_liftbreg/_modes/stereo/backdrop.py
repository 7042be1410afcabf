"""Finding large plain regions, and sending those that are a backdrop to the back.

Nothing matches in a plain region, so it takes on whatever noise or a nearby object suggests. Only
its outline has a disparity. If the outline moves with the things beside it, it is their edge, and
the region lies behind them, as a sky does. If it moves further, the region is itself in front.
"""

from typing import NamedTuple

import numpy as np

from ..._images.dilation import grown
from ..._runtime.decisions import decide
from ..._runtime.monitor import report
from .confidence import WINDOW
from .views import Views, nearest_values

# A pixel with this confidence counts as matched.
_MATCHED = 0.7
# A pixel is plain if its gradient is below this share of the matched pixels' upper quartile.
_PLAIN_SHARE = 0.25
# Plain pixels whose views correlate by more than this, on average over four windows, have a faint
# texture that was matched. Noise gives about 0.1.
_FAINT_CORRELATION = 0.35
# A window's mean of less than this comes from no pixel, and is only rounding.
_ROUNDING = 1e-4
# A plain region is large if it has this share of the picture.
_LARGE = 0.1
# A backdrop runs along the first share of the picture's border. The second is enough if it also
# adjoins the scene's farthest things, as the sky at the end of a street does. Walls, shadows and
# doors that the border cuts off have less.
_LONG_CONTACT, _SHORT_CONTACT = 0.25, 0.1
# Things count as the farthest within this share of the scene's span of disparities, or a pixel.
_FAR_SHARE = 0.05
# A backdrop is put so many pixels of disparity behind its outline, which sets it off from the
# things in front. How far behind it truly lies cannot be known.
_STEP_BACK = 2.0
# Smoothing spreads an edge's gradient over so many pixels to either side.
_EDGE_WIDTH = 3
# An outline is in place unless the views disagree on this share of the pixels around it.
_MAX_DISAGREEMENT = 0.1


class PlainRegions(NamedTuple):
    """The regions of the left view in which there is nothing to match."""

    cores: np.ndarray  # numbered from 1; the pixels whose whole window is plain
    is_plain: np.ndarray  # the pixels with little gradient, whether in a region or not
    is_faint: np.ndarray  # those among them with a faint texture that was matched
    threshold: float  # the mean gradient below which a window is plain

    def region(self, number: int) -> np.ndarray:
        return grown(self.cores == number, WINDOW // 2)

    @property
    def pixels(self) -> np.ndarray:
        """The pixels of all regions."""
        return grown(self.cores > 0, WINDOW // 2)

    @property
    def large(self) -> np.ndarray:
        """The pixels of all large regions."""
        is_large = np.bincount(self.cores.ravel()) > _LARGE * self.cores.size
        is_large[0] = False
        return grown(is_large[self.cores], WINDOW // 2)


def _gradient(view: np.ndarray) -> np.ndarray:
    """Return the size of the grey view's gradient, smoothed against noise."""
    from scipy.ndimage import gaussian_gradient_magnitude, uniform_filter

    return np.asarray(uniform_filter(gaussian_gradient_magnitude(view.mean(axis=0), 1), 3))


def find_plain_regions(
    views: Views, correlation: np.ndarray, confidence: np.ndarray
) -> PlainRegions:
    """Find where the left view has far less gradient than its matched parts, and no match."""
    from scipy.ndimage import label, uniform_filter

    gradient, is_matched = _gradient(views.left), confidence > _MATCHED
    usual = np.quantile(gradient[is_matched] if is_matched.any() else gradient, 0.75)
    threshold = _PLAIN_SHARE * float(usual)
    # Single pixels of a noisy sky exceed the threshold, but an edge does so by far.
    is_core = ~grown(gradient > 2 * threshold, WINDOW // 2) & views.known
    is_core &= uniform_filter(gradient, WINDOW) <= threshold
    # At a core's rim the correlation is still that of the edge nearby.
    excess = ~grown(~is_core, _EDGE_WIDTH) * (correlation - _FAINT_CORRELATION)
    excess = uniform_filter(excess, 2 * WINDOW - 1)
    cores = label(is_core & (excess < -_ROUNDING))[0]
    return PlainRegions(cores, gradient <= 2 * threshold, excess > _ROUNDING, threshold)


def _is_in_front(
    region: np.ndarray,
    plain: PlainRegions,
    views: Views,
    disparity: np.ndarray,
    is_matched: np.ndarray,
) -> bool:
    """Return whether the region's outline is nearer than the matched things beside it.

    Around the outline, the left view's plain pixels are compared with the right view's, at the
    disparity of those things and at each larger one. Thin things such as poles are left out, since
    their own disparity cannot be told from their outline's.
    """
    from scipy.ndimage import minimum_filter

    things = is_matched & ~plain.is_plain & ~grown(plain.pixels, WINDOW)
    if not things.any():
        return False
    is_near_outline = grown(region, WINDOW // 2) & ~minimum_filter(region, WINDOW)
    y, x = np.nonzero(is_near_outline & grown(things, WINDOW + WINDOW // 2))
    if not len(y):
        return False
    target = x - np.rint(nearest_values(disparity, things)[y, x]).astype(int)
    in_left, last = _plain_interior(plain.is_plain)[y, x], region.shape[1] - 1
    in_right = _plain_interior(_gradient(views.right) <= 2 * plain.threshold)

    def disagreement(shift: int) -> float:
        return float(np.mean(in_left != in_right[y, (target - shift).clip(0, last)]))

    in_place = disagreement(0)
    nearer = min(map(disagreement, range(1, last // 2 + 2)))
    return in_place > _MAX_DISAGREEMENT and nearer < in_place / 2


def _plain_interior(is_plain: np.ndarray) -> np.ndarray:
    """Remove the plain specks and lines that any texture has."""
    return grown(~grown(~is_plain, WINDOW // 2), WINDOW // 2)


def _continuation(region: np.ndarray, plain: PlainRegions) -> np.ndarray:
    """Return the pixels that can be reached from a region without coming near an edge."""
    from scipy.ndimage import binary_propagation

    is_open = ~grown(~plain.is_plain, WINDOW // 2)
    return np.asarray(binary_propagation(region & is_open, mask=is_open))


def _grown_to_edges(
    region: np.ndarray, plain: PlainRegions, view: np.ndarray, is_matched: np.ndarray
) -> np.ndarray:
    """Extend a region over the adjoining pixels of its own colour, and close unmatched specks."""
    from scipy.ndimage import binary_dilation, binary_propagation, label, uniform_filter

    inner = ~grown(~region, _EDGE_WIDTH)
    colours = nearest_values(uniform_filter(view, (1, 5, 5)), inner)
    # A step of this height has the gradient of an edge.
    is_alike = np.abs(view - colours).mean(axis=0) <= 2 * _EDGE_WIDTH * plain.threshold
    extended = binary_propagation(inner, mask=is_alike & plain.is_plain & ~plain.is_faint)
    extended = binary_dilation(extended, iterations=_EDGE_WIDTH + 1, mask=is_alike)
    rest, count = label(~extended)
    is_speck = np.bincount(rest.ravel(), minlength=count + 1) < WINDOW**2
    is_speck[rest[is_matched]] = False
    return np.asarray(extended | is_speck[rest])


def _border_contacts(cores: np.ndarray) -> np.ndarray:
    """Return for each region's number the share of the picture's border that it runs along."""
    from scipy.ndimage import maximum_filter1d

    sides = cores[0], cores[-1], cores[:, 0], cores[:, -1]
    border = np.concatenate([maximum_filter1d(side, WINDOW) for side in sides])
    return np.asarray(np.bincount(border[border > 0], minlength=1) / len(border))


def _backdrop_range(outline: float, far: float, faint: np.ndarray) -> tuple[float, float]:
    """Return between which disparities a backdrop lies, from those of its outline and the far end.

    `faint` holds the disparities of any faint texture that continues the backdrop and was matched.
    Without that it has one disparity, behind everything else.
    """
    if len(faint) >= WINDOW**2 and np.median(faint) < outline:
        return far, float(np.median(faint))
    behind = min(outline - _STEP_BACK, far)
    if outline >= 0:  # a scene that lies before infinity has no backdrop beyond it
        behind = max(behind, min(far, 0))
    return behind, behind


def send_backdrop_back(
    disparity: np.ndarray,
    confidence: np.ndarray,
    plain: PlainRegions,
    views: Views,
    lowest: float,
    is_forced: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the disparity with any backdrop behind its outline, and the backdrop's pixels.

    No disparity falls below `lowest`. With `is_forced`, every plain region with a short contact to
    the border is a backdrop, or else the one with the longest. Otherwise the choice is reported.
    """
    result, is_backdrop, doubts = disparity.copy(), np.zeros(disparity.shape, bool), []
    is_matched, contacts = confidence > _MATCHED, _border_contacts(plain.cores)
    is_candidate = (contacts >= min(_SHORT_CONTACT, contacts.max())) & (contacts > 0)
    for number in np.flatnonzero(is_candidate).tolist():
        report("refining")
        region = plain.region(number)
        beside = grown(region, WINDOW) & is_matched
        if is_backdrop[region].mean() > 0.5:  # another region has grown over this one
            continue
        if not (beside & ~plain.is_plain).any():
            continue
        if contacts[number] < _SHORT_CONTACT and not is_forced:
            doubts.append(f"it runs along less than {_SHORT_CONTACT:.0%} of it")
            continue
        outline = float(np.quantile(disparity[beside & ~plain.is_plain], 0.05))
        far, near = np.quantile(disparity[is_matched], [0.01, 0.99])
        adjoins_farthest = outline <= far + max(_FAR_SHARE * (near - far), 1)
        faint = disparity[beside & _continuation(region, plain)]
        is_near = len(faint) > _LARGE * region.sum() and np.median(faint) > outline + _STEP_BACK
        if is_near and not is_forced:
            doubts.append("it continues a near surface with a faint texture")
        elif not (is_forced or adjoins_farthest or contacts[number] >= _LONG_CONTACT):
            doubts.append("it adjoins only near things, and may be a part of them")
        elif not is_forced and _is_in_front(region, plain, views, disparity, is_matched):
            doubts.append("its outline is nearer than the things beside it")
        else:
            region = _grown_to_edges(region, plain, views.left, is_matched)
            result[region] = (
                disparity[region].clip(*_backdrop_range(outline, far, faint)).clip(lowest)
            )
            is_backdrop |= region
    if not is_forced:
        _report(is_backdrop, doubts)
    return result, is_backdrop


def _report(is_backdrop: np.ndarray, doubts: list[str]) -> None:
    if is_backdrop.any():
        choice = f"{is_backdrop.mean():.0%} of the picture is put at the back"
        evidence = "it is plain, runs along the border, and its outline is no nearer than the rest"
        decide("Backdrop", choice, evidence, "backdrop=False, as for a plain floor")
    elif doubts:
        evidence = f"a region at the border is plain, but {doubts[0]}"
        decide("Backdrop", "none", evidence, "backdrop=True, which puts it at the back")
    else:
        evidence = "no plain region lies between the border and things that were matched"
        decide("Backdrop", "none", evidence, "backdrop=True", is_moot=True)
