"""The forms' words for the settings, and the groups under Advanced.

A setting that is not listed here keeps its name as its label, and goes into the last group.
"""

from typing import NamedTuple

from ..._settings.declared import Declaration

_GROUPS = {
    "Noise": {
        "data_term": "kind of noise",
        "noise": "noise level",
        "cutoff": "outlier cutoff",
        "gain": "camera gain",
        "denoise.offset": "camera offset",
        "correlated": "coarse grain is noise",
        "color": "colour picture",
        "padding": "skip blank margins",
        "denoise.hot_pixels": "leave hot pixels alone",
        "denoise.refine": "restore texture",
        "temporal": "use nearby frames",
    },
    "Matching": {
        "disparity": "disparity range",
        "preset": "preset",
        "cost": "matching cost",
        "edge_weights": "follow edges",
        "stereo.refine": "refine",
        "rectify": "rectify rows",
        "mosaic": "raw mosaic",
        "backdrop": "plain backdrop",
    },
    "Truth and depth": {
        "truth": "ground truth",
        "truth_scale": "truth scale",
        "calibration": "calibration file",
        "focal_length": "focal length",
        "baseline": "baseline",
        "baseline_unit": "baseline unit",
        "stereo.offset": "offset",
    },
    "Layer": {
        "channel": "find the layer in",
        "layer": "which layer",
        "slices": "slices to search",
        "pattern": "follow the cells' pattern",
        "cell_size": "cell size in pixels",
        "layer_thickness": "layer's thickness",
    },
    "Projected band": {
        "surface.offset": "offset in slices",
        "thickness": "thickness in slices",
        "method": "project by",
    },
    "Slices": {
        "z": "z positions",
        "surface.pixel_size": "pixel size in z's unit",
        "align": "align slices",
        "exposure": "even out exposure",
        "skip_blanks": "skip blank slices",
        "focus.hot_pixels": "ignore hot pixels",
        "glints": "ignore glints",
    },
    "Axes": {
        "z_axis": "z axis",
        "channel_axis": "channel axis",
        "time_axis": "time axis",
        "spacing": "pixel spacing",
    },
    "Steps": {
        "keep": "steps to keep",
        "weight": "weight",
        "growth": "growth",
        "steps": "number of steps",
        "tv": "TV",
    },
    "Lifting and solver": {
        "labels": "labels",
        "value_range": "value range",
        "subgradient": "subgradient",
        "tol": "tolerance",
        "drift": "drift",
        "max_iterations": "iteration limit",
        "backend": "compute with",
    },
    "Large data": {"tile": "tile size", "store": "store", "scheduler": "Dask scheduler"},
    "Display": {"surface": "end on the relief"},
    "Other": {},
}
GROUPS = list(_GROUPS)
DISPLAY = "Display"
_CHOICES = {
    "data_term": {
        "quadratic": "ordinary grain",
        "truncated": "grain with outliers",
        "absolute": "salt and pepper",
    },
    "layer": {"auto": "automatic", "upper": "upper: first slices", "lower": "lower: last slices"},
    "keep": {"steps": "all, to look through", "result": "none: faster"},
}


class Wording(NamedTuple):
    """How a form presents a setting."""

    label: str
    group: str
    choices: dict[str, str]  # the words for each value, where they are not the value itself


def wording_of(mode: str, name: str, declared: Declaration) -> Wording:
    """Return the label, the group and the words for the choices of a mode's setting."""
    for group, labels in _GROUPS.items():
        if label := labels.get(f"{mode}.{name}") or labels.get(name):
            return Wording(label, group, _CHOICES.get(name, {}))
    return Wording(declared.label or name.replace("_", " "), GROUPS[-1], {})
