"""A result in plain words."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text, degrees_text, label_text, number_text, span_text
from geoscan.result.dataset import as_result, grid_axes, grid_sizes, options_used, place_dim
from geoscan.result.regions import members

#: A block's places are named up to this many.
NAMED = 8


def summarise(blocks: xr.Dataset) -> str:
    """Return a headline, a line for each block, and any caveats."""
    blocks = as_result(blocks)
    lines = [headline(blocks)]
    for row in range(blocks.sizes["block"]):
        block = blocks.isel(block=row)
        lines.append(f"Block {int(block['block'])}: {where(block)}. {finding(block)}")
    lines += [f"Warning: {line}" for line in blocks.attrs.get("warnings", "").splitlines()]
    return "\n".join(lines)


def is_tested(blocks: xr.Dataset) -> bool:
    """Whether the scan was calibrated, and so has p-values."""
    return bool(np.any(blocks.attrs["n_sim"]))


def headline(blocks: xr.Dataset) -> str:
    """Say how many blocks are significant, and by what test."""
    attrs = blocks.attrs
    subject = f" in {attrs['variable']}" if "variable" in attrs else ""
    model = f"{attrs['model'].capitalize()} model"
    if options_used(blocks)["model"] == "auto":
        model += ", chosen from the data"
    if not is_tested(blocks):
        ranked = count_text(blocks.sizes["block"], "block")
        return f"Ranked {ranked}{subject} without testing for significance ({model})."
    significant = int(blocks["significant"].sum())
    count = count_text(significant, "significant block") if significant else "no significant block"
    simulations = count_text(int(np.max(attrs["n_sim"])), "simulation")
    if np.ndim(attrs["n_sim"]):
        simulations = f"up to {simulations}"
    text = f"Found {count}{subject} at alpha = {attrs['alpha']:g} ({model}, {simulations})."
    if attrs["n_scans"] > 1:
        text += f" Each of {attrs['n_scans']} scans was tested by itself at that level."
    if "shortcut" in attrs:
        text += " The grid is so large that fewer simulations were run than asked for."
    if place_dim(blocks) and "area_km2" in blocks and blocks["area_km2"].isnull().any():
        text += " Areas are not known without the places' boundaries."
    if missing := attrs.get("n_missing_steps"):
        text += f" The scan left a gap for {count_text(int(missing), 'missing time step')}."
    return text


def extents(block: xr.Dataset) -> dict[str, str]:
    """Word one block's range along each dim."""
    words = {}
    axes = grid_axes(block)
    if instant := axes["instant"]:
        words[instant] = label_text(block[f"{instant}_start"].values[()])
    for dim, size in grid_sizes(block).items():
        if dim == place_dim(block):
            words["places"] = place_names(block)
            continue
        name = axes["dates"].get(dim, dim)
        dated = dim == axes["time"] and "last_day" in block
        ends = ("first_day", "last_day") if dated else (f"{name}_start", f"{name}_end")
        words[name] = span_text(*(block[end].values[()] for end in ends))
        if int(block[f"{dim}_stop_index"]) > size and dim in options_used(block)["periodic"]:
            words[name] += " (wrapping)"
    return words


def place_names(block: xr.Dataset) -> str:
    """Name one block's places, or the first few of many."""
    names = sorted(members(block, "names")[0])
    shown = (
        names if len(names) <= NAMED else [*names[: NAMED - 1], f"{len(names) - NAMED + 1:,} more"]
    )
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def ground(block: xr.Dataset) -> dict[str, str]:
    """Word what one block's labels do not show: its duration, true bounds and area."""
    words = {}
    if not math.isnan(days := float(block.get("duration", math.nan))):
        amount, unit = (days, "day") if days >= 1 else (days * 24, "hour")
        words["duration"] = f"{number_text(amount)} {unit}{'' if amount == 1 else 's'}"
    if "outline" in block and place_dim(block) is None:
        south, north = (
            degrees_text(float(block[f"lat_{end}"]), "NS") for end in ("south", "north")
        )
        west, east = (degrees_text(float(block[f"lon_{end}"]), "EW") for end in ("west", "east"))
        words["within"] = f"{south} to {north}, {west} to {east}"
    if not math.isnan(area := float(block.get("area_km2", math.nan))):
        words["area"] = f"{number_text(area)} km2"
    if not math.isnan(people := float(block.get("population", math.nan))):
        words["population"] = f"population {number_text(people)}"
    return words


def where(block: xr.Dataset) -> str:
    """Say where one block lies."""
    ranges = ", ".join(f"{dim} {words}" for dim, words in extents(block).items())
    unit = "cell" if place_dim(block) is None else "place"
    return "; ".join(
        [f"{ranges} ({count_text(int(block[f'n_{unit}s']), unit)})", *ground(block).values()]
    )


def finding(block: xr.Dataset) -> str:
    """Say how large one block's effect is, and how sure."""
    if "relative_risk" in block:
        effect = (
            f"{number_text(float(block['observed']))} observed against "
            f"{number_text(float(block['expected']))} expected, "
            f"{float(block['relative_risk']):.2f} times as many"
        )
    else:
        shift = float(block["mean_shift"])
        units = block["mean_shift"].attrs.get("units", "1")
        amount = number_text(abs(shift)) + ("" if units in ("", "1") else f" {units}")
        effect = f"On average {amount} {'below' if shift < 0 else 'above'} the expected value"
    p_value = float(block["p_value"])
    if math.isnan(p_value):
        return f"{effect} (z = {float(block['z']):.1f}, not tested)."
    verdict = "significant" if block["significant"] else "not significant"
    chance = f"p = {p_value:.3g}"
    if (tail := tail_p_value(block)) is not None:
        chance += f", about {tail:.1g} by a tail fit" if tail else ", far smaller by a tail fit"
    text = f"{effect} (z = {float(block['z']):.1f}, {chance}, {verdict})."
    if not math.isnan(interval := float(block.get("recurrence_interval", math.nan))):
        often = number_text(interval) if interval < 1e12 else "1e+12 or more"
        text += f" Chance gives one as strong once in {often} time steps."
    return text


def tail_p_value(block: xr.Dataset) -> float | None:
    """Return one block's tail-fitted p-value, if its score lies beyond every simulation."""
    tail, p_value = float(block.get("tail_p_value", math.nan)), float(block["p_value"])
    counts = np.ravel(block.attrs["n_sim"])
    beyond = bool(np.isclose(p_value * (1 + counts[counts > 0]), 1).any())
    return tail if beyond and tail < p_value else None
