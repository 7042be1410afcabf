"""A run that a form describes, before it is started."""

import weakref
from typing import NamedTuple

from ..._iteration.request import Request
from ..composites import split_at_opaque
from ..link import Origin
from ..recipe import Recipe
from .extent import LayerPart


class Call(NamedTuple):
    """A request, with the parts of layers that are its inputs and its image options."""

    request: Request
    inputs: list[LayerPart]
    images: dict[str, LayerPart] = {}  # noqa: RUF012  # the options that are images
    arguments: tuple[str, ...] = ()  # the code of any further positional arguments

    @property
    def recipe(self) -> Recipe:
        request, images = self.request, self.images
        settings = {name: repr(value) for name, value in request.settings.given().items()}
        options = {
            name: images[name].code if name in images else repr(value)
            for name, value in request.options.given().items()
        }
        if request.in_blocks:
            settings, options = settings | options, {}
        parts = (*self.inputs, *images.values())
        layers = [(weakref.ref(layer), layer.name) for part in parts for layer in part.layers]
        arguments = [*(part.code for part in self.inputs), *self.arguments]
        return Recipe(request.mode.name, arguments, settings, options, layers)

    @property
    def origin(self) -> Origin:
        inputs = tuple(weakref.ref(layer) for part in self.inputs for layer in part.layers)
        return Origin(inputs, recipe=self.recipe)


def origins_of(calls: list[Call]) -> list[Origin]:
    """Return the calls' origins. The channels of a composite form a group."""
    kinds: dict[object, list[int]] = {}
    for number, call in enumerate(calls):
        source, given = call.inputs[0].source, call.request.settings.given()
        has_channels = source.channel_axis is not None or given.get("channel_axis") is not None
        kind = source.shape, source.geometry.placement, source.geometry.scale, repr(given)
        kinds.setdefault(number if has_channels else kind, []).append(number)
    origins = [call.origin for call in calls]
    split = (split_at_opaque(one, lambda k: calls[k].inputs[0].layers[0]) for one in kinds.values())
    for numbers in (one for composites in split for one in composites):
        group = object()
        for channel, k in enumerate(numbers):
            origins[k] = origins[k]._replace(group=group, channel=channel, channels=len(numbers))
    return origins
