"""The result Dataset: building one, and recognising one."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from geoscan.coords.earth.geometry import Geometry
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.places import Places
from geoscan.coords.roles import coordinates
from geoscan.core.cluster import Cluster
from geoscan.core.footprint import Footprint
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind
from geoscan.models import MODELS, Model
from geoscan.result.baselines import baseline_attributes
from geoscan.result.extents import column, extent_columns, units_of
from geoscan.result.members import ground_columns, member_columns
from geoscan.result.provenance import FORMAT_VERSION, Scan, attributes
from geoscan.result.rates import rate_columns
from geoscan.result.streams import stream_columns
from geoscan.scan.options import Options

#: The fields of a Cluster that become variables, with their types and long names.
STATISTICS: dict[str, tuple[DTypeLike, str]] = {
    "z": (np.float64, "signed root of twice the log likelihood ratio"),
    "score": (np.float64, "size of z less the penalty"),
    "search_score": (np.float64, "score before refinement, which the p-value judges"),
    "p_value": (np.float64, "p-value, allowing for the search"),
    "significant": (np.bool_, "whether the p-value is at most alpha"),
    "n_cells": (np.int64, "number of valid cells"),
    "observed": (np.float64, "sum of the data"),
    "expected": (np.float64, "sum expected with no signal"),
}
#: Long names of what a scan may add for each block.
EXTRAS = {
    "tail_p_value": "p-value from a curve fitted to the tail of the simulated maxima",
    "recurrence_interval": "time steps between chance alarms as strong as this",
}


def build_result(
    data: xr.DataArray,
    asked: Model | str,
    model: Model | str,
    layout: Layout,
    geometry: Geometry | None,
    options: Options,
    scans: Sequence[Scan],
) -> xr.Dataset:
    """Gather the blocks of all scans, best first, under the labels of the user's array.

    ``model`` is the one ``asked`` for, with whatever baseline it took from the array.
    """
    found = ranked(scans, options)
    blocks = [block for block, _ in found]
    joint = options.joint
    parts = [
        [s.selection] if joint is None else [{**s.selection, joint: k} for k in b.streams]
        for b, s in found
    ]
    located = [(block.footprint, own[0]) for block, own in zip(blocks, parts, strict=True)]
    variables = placed(data, layout, geometry, located)
    for axis in (axis for axis in layout.looped if axis.name == joint):
        # Streams are no range, but their least and greatest position let alerts be matched.
        del variables[f"{joint}_start"], variables[f"{joint}_end"]
        variables[f"{joint}_stop_index"][:] = [1 + max(block.streams) for block in blocks]
        variables |= stream_columns(axis, blocks)
    for name, (dtype, long_name) in STATISTICS.items():
        variables[name] = column([getattr(block, name) for block in blocks], long_name, dtype)
    outcomes = [scan.outcome for scan in scans]
    tested = next(outcome for outcome in outcomes if outcome.n_candidates)
    variables["p_value"].attrs["long_name"] = tested.calibration.name
    effect = "mean_shift" if tested.statistic.kind == Kind.GAUSSIAN else "relative_risk"
    variables[effect] = _effect(effect, blocks)
    if MODELS[tested.model].counts:
        variables["risk_ratio"] = _risk_ratio(blocks)
        if layout.places is not None:
            variables |= rate_columns(data, model, layout, list(zip(blocks, parts, strict=True)))
    for name in dict.fromkeys(
        name for scan in scans for name in scan.outcome.calibration.extra_names
    ):
        values = [block.extra.get(name, np.nan) for block in blocks]
        variables[name] = column(values, EXTRAS[name], np.float64)
    for name in variables.keys() & {"observed", "expected", "mean_shift"}:
        variables[name].attrs.update(units_of(data.attrs))

    attrs = attributes(data, asked, model, layout, options, scans)
    return assembled(variables, layout, attrs | baseline_attributes(layout, scans, blocks, joint))


def placed(
    data: xr.DataArray,
    layout: Layout,
    geometry: Geometry | None,
    blocks: Sequence[tuple[Footprint, Selection]],
) -> dict[str, xr.Variable]:
    """Return the variables that say where and when each block is."""
    cells = [layout.cells(*block) for block in blocks]
    variables = extent_columns(coordinates(data), layout, geometry, cells)
    if layout.places is not None:
        axis = layout.scanned[-1]
        variables |= member_columns(layout.places, [axis.order[each[axis.name]] for each in cells])
    elif geometry is None and (lone := Places.lone(coordinates(data), data.sizes)):
        variables |= ground_columns(lone, [np.zeros(1, np.intp)] * len(cells))
    return variables


def assembled(
    variables: dict[str, xr.Variable], layout: Layout, attrs: dict[str, Any]
) -> xr.Dataset:
    """Number the blocks, and label each with its scan."""
    ranks = np.arange(len(variables["z"]))
    coords = {"block": column(ranks, "rank of the block, from 0", np.int64)}
    for axis in layout.looped:
        # A dim called "z" cannot take its own name; its _start variable still labels the scan.
        if axis.name not in variables | coords and f"{axis.name}_start" in variables:
            coords[axis.name] = variables[f"{axis.name}_start"].copy()
            coords[axis.name].attrs["long_name"] = f"{axis.name} of the scan"
    return xr.Dataset(variables, coords, attrs)


def ranked(scans: Sequence[Scan], options: Options) -> list[tuple[Cluster, Scan]]:
    """Return the blocks of all scans in the result's order, each with its scan."""
    found = [(block, scan) for scan in scans for block in scan.outcome.blocks]
    if len(scans) > 1:
        found.sort(key=lambda pair: (pair[0].p_value if options.n_sim else 0, -pair[0].score))
    return found


def _effect(name: str, blocks: Sequence[Cluster]) -> xr.Variable:
    observed = np.array([block.observed for block in blocks], dtype=np.float64)
    expected = np.array([block.expected for block in blocks], dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        if name == "relative_risk":
            return column(observed / expected, "observed over expected")
        cells = np.array([block.n_cells for block in blocks], dtype=np.float64)
        return column((observed - expected) / cells, "mean difference from the expected value")


def _risk_ratio(blocks: Sequence[Cluster]) -> xr.Variable:
    sums = np.array([(b.observed, b.expected, *b.outside) for b in blocks]).reshape(-1, 4).T
    with np.errstate(divide="ignore", invalid="ignore"):
        return column(sums[0] / sums[1] / (sums[2] / sums[3]), "risk inside over risk outside")


def as_result(blocks: object) -> xr.Dataset:
    """Check that ``blocks`` came from ``identify``, and give a lone block back its dim."""
    if not isinstance(blocks, xr.Dataset) or not {
        "format_version",
        "grid_sizes",
        "grid_axes",
    } <= set(blocks.attrs):
        raise InputError(
            "This is not a result of identify, or it has lost its attributes. Pass the Dataset "
            "that .blockscan.identify() returned."
        )
    if blocks.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"This result is in format {blocks.attrs['format_version']}, and this geoscan reads "
            f"up to format {FORMAT_VERSION}. Upgrade geoscan."
        )
    return blocks if "block" in blocks.dims else blocks.expand_dims("block")


def is_catalogue(blocks: xr.Dataset) -> bool:
    """Whether a result is of ``events``, and so ranks its blocks without testing them."""
    return "catalogue" in blocks.attrs


def grid_sizes(blocks: xr.Dataset) -> dict[str, int]:
    """Return the dims of the array that a result came from, with their lengths."""
    return dict(json.loads(blocks.attrs["grid_sizes"]))


def grid_axes(blocks: xr.Dataset) -> dict[str, Any]:
    """Return what the dims and coordinates of the scanned array were taken to be."""
    return dict(json.loads(blocks.attrs["grid_axes"]))


def place_dim(blocks: xr.Dataset) -> str | None:
    """Name the dim of places that a result's blocks are sets of; None if they are boxes."""
    dim = grid_axes(blocks).get("places")
    return None if dim is None else str(dim)


def joint_dim(blocks: xr.Dataset) -> str | None:
    """Name the dim of the streams that a result's blocks pool, if they do."""
    return options_used(blocks).get("joint")


def scan_numbers(blocks: xr.Dataset) -> NDArray[np.int64]:
    """Return the number of each block's scan."""
    numbers = np.zeros(blocks.sizes["block"], dtype=np.int64)
    within = [*options_used(blocks)["dims"], joint_dim(blocks)]
    for dim, size in grid_sizes(blocks).items():
        if dim not in within:
            numbers = numbers * size + blocks[f"{dim}_start_index"].values
    return numbers


def options_used(blocks: xr.Dataset) -> dict[str, Any]:
    """Return the keywords of ``identify`` that gave a result, with the model as its name."""
    return dict(json.loads(blocks.attrs["options"]))
