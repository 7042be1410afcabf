"""Writing a run as Python code for napari's console, which gives the same pixels and shows them."""

import re
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .link import KeptLink, Link, Origin, layers_of, recorded_link

_IMPORTS = {
    r"\bnp\.": "import numpy as np\n",
    r"\bViewerModel\(": "from napari.components import ViewerModel\n",
    r"\bImage\(": "from napari.layers import Image\n",
}
# Up to so many planned steps, asking for fewer gives the first ones of the same schedule.
_PREFIX_STEPS = 30
INPUT_CHANGED = "has changed since the run, so this gives other pixels"


def layer_code(name: str) -> str:
    return f"viewer.layers[{name!r}]"


class Recipe(NamedTuple):
    """A widget's call as pieces of code. It holds no pixels, so a run can keep it."""

    mode: str
    arguments: list[str]
    settings: dict[str, str]  # the keywords of the mode's function
    options: dict[str, str]  # the keywords of `show`
    layers: list[tuple[weakref.ref[Any], str]]  # each layer in the code, and its name there

    def renamed(self, code: str, viewer: Any) -> str:
        """Return the code with the present names of its layers."""
        names = {
            layer_code(name): layer_code(layer.name)
            for reference, name in self.layers
            if (layer := reference()) is not None and layer in viewer.layers
        }
        pattern = "|".join(map(re.escape, names))
        return re.sub(pattern, lambda found: names[found[0]], code) if names else code

    def deleted_layers(self, viewer: Any) -> str:
        """Return a comment for each of the code's layers that has been deleted."""
        return "".join(
            f"# The layer {name!r} has been deleted. Open it again first.\n"
            for reference, name in self.layers
            if (layer := reference()) is None or layer not in viewer.layers
        )


def _call(function: str, arguments: Sequence[str], keywords: dict[str, str]) -> str:
    listed = [*arguments, *(f"{name}={code}" for name, code in keywords.items())]
    lines = "".join(f"    {one},\n" for one in listed)
    return f"lb.{function}(\n{lines})"


class _Channel(NamedTuple):
    """The code of one channel of a run."""

    code: str  # leaves the channel's scale space in `space`
    options: dict[str, str]  # the keywords of `show`
    sharpness: float | None = None  # None if `space` has the right one already


def _direct(recipe: Recipe, **overrides: Any) -> str:
    settings = recipe.settings | {name: repr(value) for name, value in overrides.items()}
    return f"space = {_call(recipe.mode, recipe.arguments, settings)}\n"


def _continued(recipe: Recipe, steps: int) -> str:
    """Return code that runs as planned, and goes on. Asking for all steps would plan others.

    Only a streamed run can go on. It gets a viewer without a window, and is shown afterwards.
    """
    keywords = {"viewer": "ViewerModel()"} | recipe.settings
    call = _call("stream", [repr(recipe.mode), *recipe.arguments], keywords)
    return f"run = {call}\nspace = run.more({steps} - len(run.wait())).wait()\n"


def _repeated(link: Link) -> str:
    """Return code that repeats a widget's run, with the steps that it really took."""
    recipe, driver = link.origin.recipe, link.driver
    adjusted = {name: repr(link[name]) for name in link.adjusted}
    recipe = recipe._replace(settings=recipe.settings | adjusted)
    steps, planned = link.result_steps or len(link.space), driver.worker.planned_steps
    if link.is_live or steps == driver.own_end or not len(link.space):
        return _direct(recipe)
    if driver.own_end is not None or steps > planned:
        return _continued(recipe, steps)
    if "steps" not in recipe.settings or steps == planned:
        return _direct(recipe, steps=steps)
    if planned <= _PREFIX_STEPS:
        return _direct(recipe, steps=steps, growth=link["growth"])
    return f"# The run in the viewer was stopped after step {steps}.\n{_direct(recipe)}"


def _changed_inputs(link: Link) -> str:
    """Return a comment for each whole input layer that no longer has the pixels that were read."""
    comments = []
    layers: list[Any] = [reference() for reference in link.origin.inputs]
    read: Any = [getattr(source, "data", None) for source in link.driver.worker.request.inputs]
    if len(layers) > len(read) == 1 and all(getattr(one, "ndim", 3) > 2 for one in layers):
        read = read[0]  # the layers are the channels along its first axis
    for layer, then in zip(layers, read, strict=False):
        now = getattr(layer, "data", None)
        if not isinstance(now, np.ndarray) or not isinstance(then, np.ndarray):
            continue
        if now.shape == then.shape and not np.array_equal(now, then, equal_nan=True):
            comments.append(f"# The layer {layer.name!r} {INPUT_CHANGED}.\n")
    return "".join(comments)


def _code_of(viewer: Any, link: Link) -> _Channel:
    """Return one channel's code: its call, or else the store or the layer that holds it."""
    recipe, sharpness = link.origin.recipe, link.space._sharpness
    if recipe is not None:
        options = {name: recipe.renamed(code, viewer) for name, code in recipe.options.items()}
        code = (
            recipe.deleted_layers(viewer)
            + _changed_inputs(link)
            + recipe.renamed(_repeated(link), viewer)
        )
        return _Channel(code, options, sharpness or None)
    if link.origin.store is not None and not link.adjusted:
        found = f"lb.load({str(link.origin.store)!r})"
    else:
        layers = layers_of(viewer, link.run if isinstance(link, KeptLink) else link)
        holder = next((one for one in layers if recorded_link(one) is link), layers[0])
        found = f"lb.from_layer({layer_code(holder.name)})"
    return _Channel(f"space = {found}\n", {}, sharpness if len(link.space) else None)


def _run_code(channels: Sequence[_Channel]) -> str:
    """Return code that shows the channels as one run, and leaves what is shown in a variable."""
    if len(channels) == 1:
        code, name, shown = channels[0].code, "space", "lb.from_layer(layers[0])"
    else:
        parts = ["spaces = []\n", *(f"{one.code}spaces.append(space)\n" for one in channels), ""]
        code, name = "\n".join(parts), "spaces"
        shown = f"[lb.from_layer(layer) for layer in layers[:{len(channels)}]]"
    listed = "".join(f", {keyword}={value}" for keyword, value in channels[0].options.items())
    amounts = [one.sharpness for one in channels]
    sharpness = amounts[0] if len(set(amounts)) == 1 else amounts
    if sharpness is None:
        return f"{code}lb.show({name}, viewer{listed})\n"
    showing = f"layers = lb.show({name}, viewer, sharpness={sharpness!r}{listed})"
    return f"{code}{showing}\n{name} = {shown}\n"


def _script(runs: Sequence[Sequence[_Channel]]) -> str:
    """Join the runs' code, below the imports that it needs."""
    body = "\n".join(map(_run_code, runs))
    imports = "".join(line for sign, line in _IMPORTS.items() if re.search(sign, body))
    return f"import napari_liftbreg as lb\n{imports}\n{body}"


def script_of_run(viewer: Any, links: Sequence[Link]) -> str:
    """Return a script that gives and shows the result of a run, with all its channels."""
    return _script([[_code_of(viewer, link) for link in links]])


def script_of_origins(origins: Sequence[Origin]) -> str:
    """Return a script for a widget's runs that have not been made yet."""
    runs: dict[object, list[_Channel]] = {}
    for one in origins:
        runs.setdefault(one.group, []).append(_Channel(_direct(one.recipe), one.recipe.options))
    return _script(list(runs.values()))
