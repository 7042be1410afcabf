"""The settings as text: what the widgets and the command line say of each, and how they read it."""

import re
from collections.abc import Callable
from typing import Any

HELP = {
    "data_term": "quadratic suits ordinary noise. truncated and absolute ignore outliers, "
    "such as salt-and-pepper noise.",
    "channel_axis": "The axis that holds colours or channels. auto follows the image's own "
    "labels; none says that there is no such axis, so three axes are a volume.",
    "time_axis": "The axis that holds frames, which are denoised one by one. auto follows the "
    "image's own labels.",
    "spacing": "The pixel size along each spatial axis, such as 3,1,1. By default, the "
    "proportions of the image's scale.",
    "value_range": "The lowest and highest label, such as 0,1. By default, the image's range.",
    "noise": "The standard deviation of white noise, in the image's units. A larger one smooths "
    "more. By default the noise is measured, however it varies and is shared.",
    "gain": "The camera's counts for each photon, if you know them. By default they are measured.",
    "offset": "The camera's counts without any light. It goes with gain.",
    "color": "Whether three channels are the colours of one picture, and are denoised together. "
    "By default they are if they show the same detail.",
    "cutoff": "For the truncated term: a pixel further off than this counts as an outlier.",
    "tile": "Solve in overlapping tiles of this side length, which needs less memory.",
    "store": "A .zarr folder to write to block by block, for data larger than memory. A run "
    "that was stopped goes on where it was.",
    "scheduler": "The address of a Dask scheduler whose workers should run the blocks.",
    "disparity": "The lowest and highest shift between the views, in pixels, such as 0,64. By "
    "default it is estimated.",
    "preset": "default is the most accurate. paper is the published set-up: the gradient cost, "
    "plain TV, constant steps and no refinement.",
    "cost": "How two pixels are compared. census copes best with changes of lighting.",
    "edge_weights": "Let depth jump more easily where the left view has an edge.",
    "refine": "Add to the result what the steps leave out: texture, or for stereo filled "
    "occlusions and sub-pixel detail.",
    "weight": "How strongly the first step smooths; larger is flatter. With a weight, the "
    "result is the last step. By default it is chosen from the data.",
    "growth": "How much longer each step is than the one before. 1 gives the paper's constant "
    "steps.",
    "steps": "The number of steps. By default the run ends where only noise would be added.",
    "tv": "How edge length is measured. isotropic treats all directions alike; anisotropic "
    "favours upright and level edges.",
    "labels": "The number of labels for lifting, or their values, such as 0,0.5,1. More "
    "follow a non-convex cost better, and take longer.",
    "subgradient": "For lifted runs: raw goes on from what the solver found, transformed "
    "follows the classical iteration.",
    "tol": "The relative duality gap at which a step counts as solved. Smaller is more exact, "
    "and slower.",
    "max_iterations": "A step that needs more iterations than this stops with a warning.",
    "backend": "Where to compute. auto takes torch when it finds CUDA, and else Numba.",
}


def parse_numbers(text: str) -> tuple[float, ...]:
    return tuple(float(word) for word in re.split(r"[\s,;]+", text.strip("()[], ")))


def _labels(text: str) -> int | tuple[float, ...]:
    return int(text) if text.isdecimal() else parse_numbers(text)


def _axis(text: str) -> int | None:
    return None if text.lower() == "none" else int(text)


_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    **dict.fromkeys(
        ("weight", "growth", "tol", "noise", "cutoff", "gain", "offset"),
        (float, "a number like 0.5"),
    ),
    **dict.fromkeys(("steps", "max_iterations", "tile"), (int, "a whole number")),
    **dict.fromkeys(("disparity", "value_range"), (parse_numbers, "two numbers like 0,64")),
    **dict.fromkeys(("channel_axis", "time_axis"), (_axis, "an axis number, none or auto")),
    **dict.fromkeys(("spacing", "values"), (parse_numbers, "numbers with commas between them")),
    "labels": (_labels, "a whole number, or values with commas between them"),
}


def parse_settings(texts: dict[str, Any]) -> dict[str, Any]:
    """Keywords from what the user typed. Whatever is empty or "auto" is left out."""
    keywords = {}
    for name, text in texts.items():
        value = text.strip() if isinstance(text, str) else text
        if value in (None, "", "auto"):
            continue
        read, wanted = _READERS.get(name, (lambda value: value, ""))
        try:
            keywords[name] = read(value)
        except ValueError:
            raise ValueError(f"{name} must be {wanted}, not {text!r}.") from None
    return keywords


def one_line(error: BaseException) -> str:
    """An error for people. Ours name their cause; others need their kind said."""
    text = " ".join(str(error).split())
    if isinstance(error, ValueError | TypeError | OSError) and text:
        return text
    if isinstance(error, MemoryError):
        return f"Memory ran out. Try a smaller region, or fewer labels. {text}".strip()
    return f"{type(error).__name__}: {text}"
