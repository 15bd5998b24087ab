"""A result in plain words."""

from __future__ import annotations

import math

import xarray as xr

from geoscan.labels.result import as_result, grid_sizes, options_used
from geoscan.labels.wording import count_text, number_text, span_text


def summarise(blocks: xr.Dataset) -> str:
    """Return a headline, a line for each block, and any caveats."""
    blocks = as_result(blocks)
    lines = [headline(blocks)]
    for row in range(blocks.sizes["block"]):
        block = blocks.isel(block=row)
        lines.append(f"Block {int(block['block'])}: {where(block)}. {finding(block)}")
    lines += [f"Warning: {line}" for line in blocks.attrs.get("warnings", "").splitlines()]
    return "\n".join(lines)


def headline(blocks: xr.Dataset) -> str:
    """Say how many blocks are significant, and by what test."""
    attrs = blocks.attrs
    subject = f" in {attrs['variable']}" if "variable" in attrs else ""
    model = f"{attrs['model'].capitalize()} model"
    if options_used(blocks)["model"] == "auto":
        model += ", chosen from the data"
    if attrs["n_sim"] == 0:
        ranked = count_text(blocks.sizes["block"], "block")
        return f"Ranked {ranked}{subject} without testing for significance ({model})."
    significant = int(blocks["significant"].sum())
    count = count_text(significant, "significant block") if significant else "no significant block"
    text = (
        f"Found {count}{subject} at alpha = {attrs['alpha']:g} "
        f"({model}, {count_text(int(attrs['n_sim']), 'simulation')})."
    )
    if attrs["n_scans"] > 1:
        text += f" Each of {attrs['n_scans']} scans was tested by itself at that level."
    return text


def extents(block: xr.Dataset) -> dict[str, str]:
    """Word one block's range along each dim."""
    words = {}
    for dim, size in grid_sizes(block).items():
        words[dim] = span_text(block[f"{dim}_start"].values[()], block[f"{dim}_end"].values[()])
        if int(block[f"{dim}_stop_index"]) > size:
            words[dim] += " (wrapping)"
    return words


def where(block: xr.Dataset) -> str:
    """Say where one block lies."""
    ranges = ", ".join(f"{dim} {words}" for dim, words in extents(block).items())
    return f"{ranges} ({count_text(int(block['n_cells']), 'cell')})"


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
    return f"{effect} (z = {float(block['z']):.1f}, p = {p_value:.3g}, {verdict})."
