"""Writing a widget's run as Python code for the console."""

from typing import Any, NamedTuple

from ..._iteration.request import Request

_IMPORTS = {" np.": "import numpy as np\n", " Image(": "from napari.layers import Image\n"}


class Call(NamedTuple):
    """A request, with the Python expressions that give its inputs and its image options."""

    request: Request
    arguments: list[str]
    images: dict[str, str] = {}  # noqa: RUF012  # the code for the options that are images

    def code(self, **overrides: Any) -> str:
        """Return a script that runs the request and shows it. `overrides` replace its settings."""
        request = self.request
        options = {n: self.images.get(n) or repr(v) for n, v in request.options.given().items()}
        keywords = {
            name: repr(value) for name, value in (request.settings.given() | overrides).items()
        }
        if request.in_blocks:
            keywords, options = keywords | options, {}
        arguments = [*self.arguments, *(f"{name}={code}" for name, code in keywords.items())]
        listed = "".join(f"    {argument},\n" for argument in arguments)
        shown = "".join(f", {name}={code}" for name, code in options.items())
        used = listed + "".join(f" {code}" for code in options.values())
        imports = "".join(line for sign, line in _IMPORTS.items() if sign in used)
        return (
            f"import napari_liftbreg as lb\n{imports}\n"
            f"space = lb.{request.mode.name}(\n{listed})\nlb.show(space, viewer{shown})\n"
        )
