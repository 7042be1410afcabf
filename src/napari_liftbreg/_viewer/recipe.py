"""Writing a run as Python code for napari's console, which gives the same pixels and shows them."""

import re
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

from .link import Link

_IMPORTS = {r"\bnp\.": "import numpy as np\n", r"\bImage\(": "from napari.layers import Image\n"}
# Up to so many planned steps, asking for fewer gives the first ones of the same schedule.
_PREFIX_STEPS = 30


def layer_code(name: str) -> str:
    return f"viewer.layers[{name!r}]"


class Recipe(NamedTuple):
    """A widget's call as pieces of code. It holds no pixels, so a run can keep it."""

    mode: str
    arguments: list[str]
    settings: dict[str, str]  # the keywords of the mode's function
    options: dict[str, str]  # the keywords of `show`
    layers: list[tuple[weakref.ref[Any], str]]  # each layer in the code, and its name there

    def with_present_names(self, code: str, viewer: Any) -> str:
        """Put in the layers' present names, and say first which of them have been deleted."""
        names, lost = {}, ""
        for reference, name in self.layers:
            if (layer := reference()) is not None and layer in viewer.layers:
                names[layer_code(name)] = layer_code(layer.name)
            else:
                lost += f"# The layer {name!r} has been deleted. Open it again first.\n"
        pattern = "|".join(map(re.escape, names))
        return lost + (re.sub(pattern, lambda found: names[found[0]], code) if names else code)


def _call(function: str, arguments: Sequence[str], keywords: dict[str, str]) -> str:
    listed = [*arguments, *(f"{name}={code}" for name, code in keywords.items())]
    lines = "".join(f"    {one},\n" for one in listed)
    return f"lb.{function}(\n{lines})"


def _showing(options: dict[str, str], sharpness: float | None) -> str:
    """Return the code that shows `space`, and leaves in it the result that is shown."""
    listed = "".join(f", {name}={code}" for name, code in options.items())
    if sharpness is None:
        return f"lb.show(space, viewer{listed})\n"
    return (
        f"layers = lb.show(space, viewer, sharpness={sharpness!r}{listed})\n"
        "space = lb.from_layer(layers[0])\n"
    )


def _direct(recipe: Recipe, sharpness: float = 0, **overrides: Any) -> str:
    settings = recipe.settings | {name: repr(value) for name, value in overrides.items()}
    call = _call(recipe.mode, recipe.arguments, settings)
    return f"space = {call}\n{_showing(recipe.options, sharpness or None)}"


def _continued(recipe: Recipe, steps: int, sharpness: float) -> str:
    """Return code that runs as planned, and goes on. Asking for all steps would plan others."""
    keywords = {"viewer": "viewer"} | recipe.settings | recipe.options
    call = _call("stream", [repr(recipe.mode), *recipe.arguments], keywords)
    sharpen = f"run.sharpen({sharpness!r})\n" * bool(sharpness)
    return f"run = {call}\nrun.more({steps} - len(run.wait())).wait()\n{sharpen}space = run.space\n"


def _repeated(link: Link) -> str:
    """Return code that repeats a widget's run, with the steps that it really took."""
    recipe, driver, sharpness = link.origin.recipe, link.driver, link.space._sharpness
    steps, planned = link.result_steps or len(link.space), driver.worker.planned_steps
    if driver.is_active or steps == driver.own_end or not len(link.space):
        return _direct(recipe, sharpness)
    if driver.own_end is not None or steps > planned:
        return _continued(recipe, steps, sharpness)
    if "steps" not in recipe.settings or steps == planned:
        return _direct(recipe, sharpness, steps=steps)
    if planned <= _PREFIX_STEPS:
        return _direct(recipe, sharpness, steps=steps, growth=link["growth"])
    return f"# The run in the viewer was stopped after step {steps}.\n{_direct(recipe)}"


def _code_of(viewer: Any, link: Link) -> str:
    """Return one channel's code: its call, or else the store or the layer that holds it."""
    if link.origin.recipe is not None:
        return str(link.origin.recipe.with_present_names(_repeated(link), viewer))
    if link.origin.store is not None:
        found = f"lb.load({str(link.origin.store)!r})"
    else:
        found = f"lb.from_layer({layer_code(next(iter(link.own_layers(viewer).values())).name)})"
    return f"space = {found}\n{_showing({}, link.space._sharpness if len(link.space) else None)}"


def _script(parts: Sequence[str]) -> str:
    """Join the channels' code, below the imports that it needs."""
    if len(parts) > 1:
        parts = ["spaces = []\n", *(f"{part}spaces.append(space)\n" for part in parts)]
    body = "\n".join(parts)
    imports = "".join(line for sign, line in _IMPORTS.items() if re.search(sign, body))
    return f"import napari_liftbreg as lb\n{imports}\n{body}"


def script_of_run(viewer: Any, links: Sequence[Link]) -> str:
    """Return a script that gives and shows the present result of each of a run's channels."""
    return _script([_code_of(viewer, link) for link in links])


def script_of_recipes(recipes: Sequence[Recipe]) -> str:
    """Return a script for runs that have not been made yet."""
    return _script([_direct(recipe) for recipe in recipes])
