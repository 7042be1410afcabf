"""The Surface projection widget."""

from dataclasses import replace
from typing import Any

from ..._files.layer_files import layer_source
from ..._images.source import Source
from ..._iteration.request import Request
from ..._modes.surface import MODE
from ..._modes.surface.choosing import TWO_LAYERS
from ..._modes.surface.settings import SurfaceSettings
from ..._stacks.stack import stack_of
from ..band import BAND
from ..composites import composite_stacks, like_stacks
from ..folder_worker import FolderRules
from ..link import is_input, link_of, role_of
from .calls import Call
from .channels import Channels, ChosenChannel, part_of_channels, with_channels_first
from .fields import choice_field
from .form import RequestMaker
from .result_controls import ResultControls
from .slices import LayerGroup
from .stacks import StackWidget
from .surface_controls import SurfaceControls


def _is_denoised(layer: Any) -> bool:
    link = link_of(layer)
    return link is not None and link.is_denoising and role_of(layer) == "result"


class SurfaceWidget(StackWidget):
    """The widget for `surface`. Its stack may also be several layers that are its channels."""

    mode = MODE
    page = "surface.md"
    main_settings = "channel", "layer", "slices"
    adjustable = BAND

    def __init__(self, napari_viewer: Any) -> None:
        self._channel_names = ["0"]
        self._picked_channels: list[Any] = []  # the stacks that the user has selected together
        super().__init__(napari_viewer)
        for field in (*self._questions.fields, self._fields["channel_axis"]):
            field.changed.connect(self._list_channels)

    def _add_setting_field(self, name: str) -> None:
        """Create a setting's field. The channel is chosen by its name."""
        if name != "channel":
            return super()._add_setting_field(name)

        def choices(_: Any) -> list[tuple[str, str]]:
            return [(text, str(number)) for number, text in enumerate(self._channel_names)]

        about, label = self._declared[name].help, self._wordings[name].label
        self._fields[name] = choice_field(name, about, choices, name, label=label)

    def _result_controls(self) -> ResultControls:
        return SurfaceControls(self._viewer, self._say, self._chosen_layers)

    def _on_removed(self) -> None:
        super()._on_removed()
        assert isinstance(self._results, SurfaceControls)
        self._results.stop()

    def _layer_groups(self, own: list[Any]) -> list[LayerGroup]:
        """Return the composites, the stacks that were selected together, and groups of slices.

        Denoised stacks can be selected as channels too.
        """
        layers = self._viewer.layers
        usable = [one for one in layers if one in own or _is_denoised(one)]
        selected = like_stacks([one for one in usable if one in layers.selection])
        kept = [one for one in self._picked_channels if one in usable]
        self._picked_channels = selected[0] if selected else kept
        groups = composite_stacks(own)
        groups += [one for one in like_stacks(self._picked_channels) if one not in groups]
        groups = [one for one in groups if layer_source(one[0]).channel_axis is None]
        return [*map(Channels, groups), *super()._layer_groups(own)]

    def _chosen_source(self) -> Source | None:
        """Return the chosen stack, or of several channels the first."""
        chosen = self._inputs[0].value
        if isinstance(chosen, Channels):
            return layer_source(chosen.layers[0])
        return super()._chosen_source()

    def _names_of_channels(self) -> list[str]:
        """Return a name for each channel of the chosen stack, as the form describes its axes."""
        layers = self._chosen_layers()
        if isinstance(self._inputs[0].value, Channels):
            return [layer.name for layer in layers]
        if layers and layers[0].rgb:
            return ["red", "green", "blue"]
        if (source := self._chosen_source()) is None:
            return ["0"]
        given = self.mode.settings.parse(
            {name: one.value for name, one in self._fields.items() if name.endswith("_axis")}
        )
        try:
            axes = self._axis_settings(self._questions.answers().keywords(source, given))
            count = stack_of(source, axes).layout.channels
        except ValueError:  # Run says what is wrong with the axes
            count = 1
        names = source.geometry.appearance.channel_names
        return list(names) if len(set(names)) == count else [f"channel {k}" for k in range(count)]

    def _list_channels(self) -> None:
        """Offer the stack's channels, if it has several. The choice stays as long as it can."""
        field, names = self._fields["channel"], self._names_of_channels()
        if names != self._channel_names:
            number, before = int(field.value), self._channel_names
            was_renamed = len(names) == len(before)
            number = (
                names.index(before[number]) if before[number] in names else number * was_renamed
            )
            self._channel_names = names
            field.reset_choices()
            field.value = str(number)
        field.visible = len(names) > 1

    def _show_relevant(self) -> None:
        super()._show_relevant()
        self._list_channels()

    def _folder_request_maker(self, keywords: dict[str, Any]) -> RequestMaker:
        """Return a request maker that looks for the chosen channel in each file."""
        by_number, number = super()._folder_request_maker(keywords), keywords.get("channel", 0)
        layers, count = self._chosen_layers(), len(self._channel_names)
        name = self._channel_names[number]
        if count == 1:
            name = next((layer.name for layer in layers if is_input(layer)), "")
        is_whole_file = not isinstance(self._inputs[0].value, Channels)
        chosen = ChosenChannel(name, number, count if is_whole_file else None)

        def make_request(sources: list[Source]) -> Request:
            request = by_number(sources)
            assert isinstance(request.settings, SurfaceSettings)
            found = chosen.number_in(stack_of(request.inputs[0], request.settings))
            return replace(request, settings=replace(request.settings, channel=found))

        return make_request

    def _folder_rules(self, keywords: dict[str, Any]) -> FolderRules:
        """The choice between two layers could fall on another tissue in each file."""
        doubts = [TWO_LAYERS] * ("layer" not in keywords)
        return FolderRules("projected", {"result": "height", "confidence": "confidence"}, doubts)

    def _make_call(self, layer: Any = None) -> Call:
        """Build the call. Layers that are channels are joined along a new first axis."""
        field, whole = self._inputs[0], self._chosen_source()
        if not isinstance(field.value, Channels) or whole is None:
            return super()._make_call(layer)
        own = self._questions.answers().keywords(whole, self._keywords())
        keywords, depth = with_channels_first(own), stack_of(whole, self._axis_settings(own)).z_axis
        parts = [self._part(field, one, whole_axis=depth) for one in field.value.layers]
        return self._call_on(part_of_channels(parts, keywords["channel"]), keywords)
