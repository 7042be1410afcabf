"""The work on a run's frames: measuring each, choosing their layers, and making their jobs."""

import numpy as np

from ..._images.geometry import Geometry
from ..._images.resampling import upsample
from ..._iteration.job import EmptyFrameError, Job, Outcome, Part
from ..._iteration.schedule import decide_schedule, step_nearest
from ..._lifting.labels import labels_within
from ..._runtime.decisions import decide
from ..._runtime.frame_messages import for_each_frame
from ..._runtime.monitor import Muted, listening
from ..._stacks.stack import Stack
from .brightness import NO_VALUES, Brightness, read_brightness
from .choosing import choose_layers
from .confidence import checked_confidence, is_glow, measure_support
from .heights import merge_steps, smooth_heights, to_pixels
from .layers import Layer, find_layers
from .masses import Beyond, find_mass, lies_on_mass, mass_to_hide
from .problem import (
    FIRST_TIME,
    GROWTH,
    LAST_TIME,
    LAYER_TIME,
    pooling_for,
    surface_problem,
    time_unit,
    usual_labels,
)
from .projection import Band, project_frame
from .ridges import Ridges, find_ridges
from .scales import Scales, measure_scales, report_scales, with_smaller_cells
from .settings import SurfaceSettings
from .tracking import Choice


class Frames:
    """Surveys all frames of a stack when it is made, and then gives each one's job.

    The survey comes first, because all frames of a series must follow the same layer, and be
    projected with the same band. If the steps are not kept, neither are the frames' ridges.
    """

    def __init__(self, stack: Stack, settings: SurfaceSettings) -> None:
        self._stack, self._settings = stack, settings
        self._scales: dict[int, Scales] = {}
        self._ridges: dict[int, Ridges] = {}
        self._masses: dict[int, Beyond | None] = {}  # for a frame with one, what is hidden
        layout = stack.layout
        found = for_each_frame(self._survey, layout.frames)
        if not any(found):
            raise ValueError(NO_VALUES)
        series = [{k: found[k] for k in one if found[k]} for one in layout.time_series()]
        self._choices: dict[int, Choice] = {}
        for choices in for_each_frame(
            lambda k: choose_layers(series[k], settings.layer), len(series)
        ):
            self._choices |= choices
        self.band = Band(settings.offset, settings.thickness or self._thickness(), settings.method)

    @property
    def settings(self) -> SurfaceSettings:
        """The run's settings, with the band, and with each scale on which all frames agree."""
        names = "layer_thickness", "cell_size", "pattern"
        found = {name: {getattr(one, name) for one in self._scales.values()} for name in names}
        agreed = {name: values.pop() for name, values in found.items() if len(values) == 1}
        return self._settings.with_defaults(thickness=self.band.thickness, **agreed)

    def _survey(self, frame: int) -> list[Layer]:
        """Measure a frame, and return its layers. An empty frame has none."""
        try:
            brightness = read_brightness(self._stack, frame, self._settings)
        except EmptyFrameError:
            return []
        if not self._settings.keeps_steps:
            self._ridges.clear()
        scales = measure_scales(brightness, self._settings)
        ridges = find_ridges(brightness, scales)
        layers = find_layers(ridges)
        if len(layers) == 2 and self._settings.cell_size is None:
            finer = _for_finer_layer(brightness, scales, ridges, layers)
            if finer != scales:
                scales, ridges = finer, find_ridges(brightness, finer)
                layers = find_layers(ridges)
        report_scales(scales, self._settings)
        if any(masses := [find_mass(ridges, one.heights, one.is_present) for one in layers]):
            hidden = self._masses[frame] = mass_to_hide(ridges, masses, self._settings.layer)
            if hidden:
                ridges = hidden.hidden_in(ridges)
                layers = find_layers(ridges)
        self._scales[frame], self._ridges[frame] = scales, ridges
        return layers

    def _thickness(self) -> float:
        """Return and report the odd number of slices that is nearest to the layer's thickness."""
        usual = np.median([one.layer_thickness for one in self._scales.values()])
        thickness = float(max(3, 2 * (usual // 2) + 1))
        decide("Band", f"{thickness:g} slices", "that holds the layer's thickness", "thickness")
        return thickness

    def _chosen_ridges(self, frame: int) -> Ridges:
        """Return a frame's ridges without the layer that is not wanted."""
        if frame not in self._scales:
            raise EmptyFrameError(NO_VALUES)
        ridges = self._ridges.pop(frame, None)
        if ridges is None:
            with listening(Muted()):  # the survey has given the warnings
                brightness = read_brightness(self._stack, frame, self._settings)
            ridges = find_ridges(brightness, self._scales[frame])
            if hidden := self._masses.get(frame):
                ridges = hidden.hidden_in(ridges)
        return self._choices[frame].applied_to(ridges)

    def job(self, frame: int) -> Job:
        """Make one frame's job, which is solved on blocks and upsampled to the stack's pixels."""
        ridges, settings = self._chosen_ridges(frame), self.settings
        values, shape = ridges.values, self._stack.map_layout.spatial_shape
        settings = settings.with_defaults(labels=usual_labels(len(values)))
        assert settings.labels
        labels = labels_within(settings.labels, values[0], values[-1], "the searched positions")
        pooling = pooling_for(ridges.cell, ridges.has_tissue.shape)
        problem = surface_problem(ridges.evidence(), values, labels, pooling)
        unit, has_given_weight = time_unit(values, ridges.cell, pooling), bool(settings.weight)
        settings = decide_schedule(
            settings,
            unit * FIRST_TIME,
            unit * LAST_TIME,
            GROWTH,
            evidence="it is scaled to the cell size and the layer's thickness",
        )
        solutions: list[np.ndarray] = []

        def join(images: list[np.ndarray]) -> np.ndarray:
            return upsample(images[0][0], pooling * ridges.binning, shape)

        def finish(_: np.ndarray, times: np.ndarray) -> Outcome:
            first = len(times) - 1 if has_given_weight else step_nearest(times, unit * LAYER_TIME)
            heights, later = _heights(ridges, solutions[first : len(times)], pooling)
            if not has_given_weight:
                _report_steps(first, later, len(times))
            return self._outcome(frame, ridges, heights, first + later)

        region = tuple(slice(0, size) for size in shape)
        part = Part(region, [problem], join, lambda images: solutions.append(images[0][0]))
        return Job(settings, shape, [part], Geometry(), finish, bounds=(labels[0], labels[-1]))

    def _outcome(self, frame: int, ridges: Ridges, heights: np.ndarray, chosen: int) -> Outcome:
        """Return the height in the stack's pixels and units, its confidence and the projection."""
        settings, values, choice = self._settings, ridges.values, self._choices[frame]
        shape = self._stack.map_layout.spatial_shape
        if choice.is_lost:
            heights, confidence = choice.expected(ridges), np.zeros_like(heights)
        else:
            support = measure_support(ridges, heights)
            instead = None
            if is_glow(self._scales[frame], support, self._stack.count):
                instead = "a broad glow without cells"
            elif find_mass(ridges, heights, support.confidence > 0.5, frame in self._masses):
                instead = "the edge of a granular mass, such as yolk, without a sheet apart"
            confidence = checked_confidence(support, settings.slices is not None, instead)
            confidence = confidence * (1 - lies_on_mass(ridges, heights))
        result = to_pixels(ridges.positions(heights), ridges.binning, shape)
        result = result.clip(*values[[0, -1]].astype(np.float32))
        extras = {
            "projected": project_frame(self._stack, frame, result, np.array(settings.z), self.band),
            "confidence": upsample(confidence, ridges.binning, shape),
        }
        return Outcome(result, chosen, extras)


def _for_finer_layer(
    brightness: Brightness, scales: Scales, ridges: Ridges, layers: list[Layer]
) -> Scales:
    """Return the scales for the one of two layers that has the smaller cells.

    A grid that resolves it serves the other too. A layer that covers far less has no say.
    """
    most = max(layer.coverage for layer in layers)
    for layer in (one for one in layers if one.coverage > most / 2):
        heights = ridges.positions(layer.heights)
        scales = with_smaller_cells(brightness, scales, heights, layer.is_present, ridges.binning)
    return scales


def _heights(ridges: Ridges, solutions: list[np.ndarray], pooling: int) -> tuple[np.ndarray, int]:
    """Return the refined heights in samples, and the index of the last solution that gave some."""
    values, shape = ridges.values, ridges.has_tissue.shape
    in_samples = ((one - values[0]) / (values[1] - values[0]) for one in solutions)
    iterates = [upsample(one.astype(np.float32), pooling, shape) for one in in_samples]
    merged, last = merge_steps(ridges, ridges.evidence(), iterates)
    return smooth_heights(ridges, merged), last


def _report_steps(first: int, later: int, steps: int) -> None:
    choice = f"from step {first + 1} of {steps}"
    evidence = "no later step fits the layer clearly better"
    if later:
        choice += f", with patches of the steps up to {first + later + 1}"
        evidence = "those fit the layer better, and reach it without a jump"
    decide("Result", choice, evidence, "weight and steps, which make the last step the result")
