"""The words and tables of a report. Everything here is plain text, for the template to escape."""

from __future__ import annotations

import json
import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text, number_text
from geoscan.result.dataset import grid_sizes, options_used
from geoscan.result.summary import extents, finding, ground, is_tested, where

#: What each of the models' checks takes to be true.
ASSUMPTIONS = {
    "correlation": "Neighbouring cells are no more alike than the model allows",
    "tails": "The noise is close to Gaussian",
    "level": "The usual level is what the model takes it to be",
    "spread": "The spread is even",
    "sigma": "The spread is no more than the sigma given",
    "season": "No seasonal cycle is left",
    "dispersion": "The data varies no more than the model allows",
}
#: Attributes that a model or the calibration may add.
DETAILS = ("estimated_mean", "estimated_sigma", "dispersion", "correlation", "bins", "shortcut")


class Sentence(NamedTuple):
    """One block in words."""

    number: int
    significant: bool
    where: str
    finding: str


class Check(NamedTuple):
    """One assumption: its least p-value, and in how many scans it failed."""

    assumption: str
    p_value: str
    passed: bool
    verdict: str


def title(blocks: xr.Dataset) -> str:
    """Give the answer in a few words."""
    subject = f" in {blocks.attrs['variable']}" if "variable" in blocks.attrs else ""
    if not is_tested(blocks):
        return f"{count_text(blocks.sizes['block'], 'untested block')}{subject}"
    count = int(blocks["significant"].sum())
    return f"{count_text(count, 'unusual block') if count else 'Nothing unusual found'}{subject}"


def sentences(blocks: xr.Dataset) -> list[Sentence]:
    """Say of each block where and when it is, how large its effect and how sure."""
    return [
        Sentence(int(block["block"]), bool(block["significant"]), where(block), finding(block))
        for block in _each(blocks)
    ]


def table(blocks: xr.Dataset) -> list[list[str]]:
    """Return a row of headings, then a row for each block."""
    if "relative_risk" in blocks:
        measures = {"observed": "observed", "expected": "expected", "relative_risk": "ratio"}
    else:
        measures = {"mean_shift": "mean shift"}
    measures |= {"z": "z", "p_value": "p"}
    rows = _each(blocks)
    known = list(dict.fromkeys(name for block in rows for name in ground(block)))
    headings = ["block", *(extents(rows[0]) if rows else ()), *known, "cells", *measures.values()]
    return [[*headings, "significant"]] + [
        [
            str(int(block["block"])),
            *extents(block).values(),
            *(ground(block).get(name, "n/a") for name in known),
            f"{int(block['n_cells']):,}",
            *(number_text(float(block[name])) for name in measures),
            ("yes" if block["significant"] else "no") if is_tested(blocks) else "not tested",
        ]
        for block in rows
    ]


def checks(blocks: xr.Dataset) -> list[Check]:
    """Gather the assumption checks of all the scans."""
    texts = np.broadcast_to(blocks.attrs.get("checks", ""), blocks.attrs["n_scans"])
    scans = [json.loads(text) for text in texts if text]
    found = []
    for name in dict.fromkeys(name for scan in scans for name in scan):
        results = [scan[name] for scan in scans if name in scan]
        failed = sum(not result["passed"] for result in results)
        verdict = "contradicted" if failed else "not contradicted"
        if failed and len(results) > 1:
            verdict += f" in {failed} of {len(results)} scans"
        least = min(result["p_value"] for result in results)
        p_value = "< 0.001" if least < 0.001 else f"{least:.2g}"
        found.append(Check(ASSUMPTIONS.get(name, name), p_value, not failed, verdict))
    return found


def global_p_value(blocks: xr.Dataset) -> str:
    """Word the p-value of a lone scan's best box, if it has one."""
    values = np.ravel(blocks.attrs["global_p_value"])
    return "" if len(values) > 1 or math.isnan(values[0]) else f"{values[0]:.3g}"


def settings(blocks: xr.Dataset) -> list[tuple[str, str]]:
    """List what is needed to run the scan again, and what it estimated."""
    attrs = blocks.attrs
    model = json.loads(attrs["model_options"])
    listed = [
        ("variable", attrs.get("variable")),
        ("grid", " by ".join(f"{size:,} {dim}" for dim, size in grid_sizes(blocks).items())),
        ("model", attrs["model"]),
        *((f"model: {key}", value) for key, value in model.items()),
        *((key, value) for key, value in options_used(blocks).items() if key != "model"),
        *(
            (f"fitted: {key.removeprefix('estimated_')}", attrs.get(key))
            for key in DETAILS
            if _text(attrs.get(key)) != _text(model.get(key))
        ),
        ("geoscan version", attrs["geoscan_version"]),
    ]
    return [(name, _text(value)) for name, value in listed if value is not None]


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={_text(item)}" for key, item in value.items())
    if isinstance(value, list | np.ndarray):
        return ", ".join(map(_text, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _each(blocks: xr.Dataset) -> list[xr.Dataset]:
    return [blocks.isel(block=row) for row in range(blocks.sizes["block"])]
