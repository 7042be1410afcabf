"""The arrays that the blocks write to, and how their records become a scale space's figures."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...._files import store
from ...._files.writing import refuse_existing, replacing
from ...._images.geometry import Geometry
from ...._images.layout import Layout
from ...._iteration.run import warn_unconverged
from ...._iteration.schedule import flow_times
from ..movie.spans import spans_of
from ..plan import Plan
from ..settings import DenoiseSettings
from . import second_pass, task
from .tiles import Block, region_shape


def image_names(plan: Plan) -> tuple[str, ...]:
    """Return the names of the images that a run writes, with the iterates first."""
    return ("iterates", "result", "source") if plan.kept_steps else ("iterates", "result")


def request_of(layout: Layout, settings: DenoiseSettings) -> dict[str, Any]:
    """Return all that must be unchanged for a store to be continued. The back end may differ."""
    request = {**settings.as_dict(), **dataclasses.asdict(layout), "backend": None}
    return dict(json.loads(json.dumps(request)))


def store_mismatch(path: Path, reason: str) -> ValueError:
    """Return the error for a store that belongs to another run."""
    return ValueError(f"The store {path} was made {reason}. Choose another path, or delete it.")


def stored_plan(path: Path, request: dict[str, Any]) -> tuple[Plan, int] | None:
    """Return the plan and the tile side of the run in the store, or None if `path` is vacant.

    It raises if `path` holds anything but a block-wise run of the same `request`.
    """
    if store.is_vacant(path):
        return None
    if not store.is_store(path):
        refuse_existing(path, "It is no scale space, so it is kept. Choose another name.")
    blocks = store.read_header(path).get("blocks")
    if blocks is None:
        raise store_mismatch(path, "by another run, with other settings or input")
    # The first stores had fewer settings. Their runs go on as they began, unless told otherwise.
    newer = dict.fromkeys(("gain", "offset", "color", "correlated", "padding"))
    newer |= {"temporal": request["temporal"] and None, "keep": "steps", "hot_pixels": True}
    for name, value in (newer | blocks["request"]).items():
        if request.get(name) != value:
            what = "input" if name == "shape" else "settings"
            raise store_mismatch(
                path, f"with other {what} ({name}={value}, not {request.get(name)})"
            )
    return Plan.from_json(blocks["plan"]), blocks["side"]


def create_store(
    path: Path,
    layout: Layout,
    blocks: list[Block],
    plan: Plan,
    geometry: Geometry,
    request: dict[str, Any],
    side: int,
) -> None:
    """Create the store's empty arrays, and a header that holds what is needed to go on."""
    # No two blocks share a chunk, so they can write at once.
    steps, chunks = plan.settings.steps or 1, region_shape(blocks[0].core)
    with replacing(path) as draft:
        group = zarr.create_group(str(draft), zarr_format=3)
        store.create_array(
            group, "iterates", (plan.kept_steps, *layout.shape), (1, *chunks), np.float32
        )
        if plan.kept_steps:
            store.create_array(group, "source", layout.shape, chunks, np.float32)
        if plan.is_temporal:
            spans = spans_of(layout, bool(plan.settings.color))
            second_pass.create_unfinished(group, layout, side, len(spans))
            chunks = region_shape(spans[0].region(0))
        store.create_array(group, "result", layout.shape, chunks, np.float32)
        record = (steps, task.record_columns(plan))
        store.create_array(group, "records", (len(blocks), *record), (1, *record), np.float64)
        run = {"plan": plan.as_json(), "request": request, "side": side}
        store.write_header(group, plan.shown_settings(), geometry, blocks=run)


def open_targets(path: Path, plan: Plan) -> dict[str, Any]:
    """Open for writing the arrays that `task.solve_block` fills."""
    targets = {name: store.open_array(path, name, "r+") for name in (*image_names(plan), "records")}
    return targets | ({"layers": second_pass.open_layers(path, "r+")} if plan.is_temporal else {})


def summarize_records(
    records: np.ndarray, layout: Layout, blocks: list[Block], settings: DenoiseSettings
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the start, with one value for each frame and channel, and each step's figures.

    Gaps and iterations are the largest of any block, energies are sums, and the other figures are
    means weighted by the blocks' sizes. It warns of steps that did not converge.
    """
    assert settings.weight and settings.growth and settings.steps
    sizes = np.array([math.prod(region_shape(block.core)) for block in blocks])
    point = (slice(0, 1),) * len(layout.spatial_axes)
    start = np.zeros([1 if a in layout.spatial_axes else n for a, n in enumerate(layout.shape)])
    for block, size, record in zip(blocks, sizes, records, strict=True):
        place = start[block.group.region(block.frame, point)]
        share = size / place.size / math.prod(layout.spatial_shape)
        place += share * record[0, task.STARTS[: place.size]].reshape(place.shape)
    worst, total, mean = records.max(0), records.sum(0), np.average(records, 0, sizes)
    series = {
        "times": flow_times(settings.weight, settings.growth, settings.steps),
        "gaps": worst[:, task.GAP],
        "converged": worst[:, task.GAP] <= settings.tol,
        "iterations": worst[:, task.ITERATIONS].astype(np.int64),
        "spectrum": mean[:, task.SPECTRUM],
        "data_energies": total[:, task.DATA],
        "tv_energies": total[:, task.TV],
        "non_integral": mean[:, task.NON_INTEGRAL],
    }
    if not series["converged"].all():
        unconverged = np.flatnonzero(~series["converged"]) + 1
        warn_unconverged(unconverged.tolist(), series["gaps"].max(), settings)
    kept = slice(settings.steps if settings.keep == "steps" else 0)
    return start.astype(np.float32), {name: values[kept] for name, values in series.items()}


def complete_store(
    path: Path, start: np.ndarray, series: dict[str, np.ndarray], chosen: int, plan: Plan
) -> None:
    """Write the figures and the list of images, which marks the store as finished."""
    group = zarr.open_group(str(path), mode="r+")
    store.write_series(group, {"start": start, **series})
    group.attrs[store.KEY] = store.read_header(path) | {
        "chosen": chosen,
        "images": [*image_names(plan), "start"],
    }
