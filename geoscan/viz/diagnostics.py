"""What a report says of the warnings, the method and the settings. All is plain text."""

from __future__ import annotations

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.core.diagnostic import ASSUMPTIONS
from geoscan.core.remedies import for_readers
from geoscan.models import MODELS
from geoscan.result.dataset import grid_sizes, is_catalogue, options_used, place_dim
from geoscan.result.description import anomalies_text, model_text, noun_of
from geoscan.result.doubts import checks_by_scan, warnings_of
from geoscan.result.summary import is_tested, judged_by_past, model_reason, noises

#: A reader's words for the settings of a scan, of its model, and what either may estimate.
SETTINGS = {
    "dims": "dimensions searched",
    "alpha": "significance level",
    "direction": "values sought",
    "max_blocks": "most listed",
    "top": "listed whether significant or not",
    "min_size": "least size, in cells",
    "max_size": "greatest size, in cells",
    "search": "search method",
    "c": "first constant of the search",
    "zeta": "second constant of the search",
    "penalty": "penalty for size",
    "max_share": "greatest share of the population",
    "max_radius": "greatest radius",
    "min_cases": "fewest cases",
    "min_risk": "least relative risk",
    "joint": "streams scanned together",
    "periodic": "dimensions that wrap round",
    "prospective": "only what reaches the last step",
    "n_sim": "simulations asked for",
    "shortcut": "simulations cut short",
    "seed": "random seed",
    "threshold": "threshold, in standard deviations",
    "sigma": "standard deviation",
    "correlation": "autocorrelation",
    "dispersion": "overdispersion",
    "time_trend": "trend through time",
    "reference": "reference period",
    "relative": "allowance for a rise that is seen everywhere",
    "bins": "cells in each median",
}
VALUES = {
    "auto": "automatic",
    "kou": "Kou's",
    "paper": "as published",
    "both": "high and low",
    "estimate": "estimated",
    "each_step": "a level for each step",
    "loglinear": "log-linear",
}
#: Attributes that a model may add.
FITTED = ("estimated_mean", "estimated_sigma", "dispersion", "correlation", "bins")


class Check(NamedTuple):
    """One assumption: its least p-value, and in how many scans it failed."""

    assumption: str
    p_value: str
    passed: bool
    verdict: str


def warnings(blocks: xr.Dataset) -> tuple[list[str], list[str]]:
    """Word the failed checks and the other warnings for a reader who does not program."""
    failed, notes = (dict.fromkeys(map(for_readers, each)) for each in warnings_of(blocks))
    return [*filter(None, failed)], [*filter(None, notes)]


def method(blocks: xr.Dataset) -> list[str]:
    """Say in a few paragraphs what was searched, and how it was judged."""
    attrs, noun = blocks.attrs, noun_of(blocks.attrs["model"])
    searched = "boxes of neighbouring cells"
    if place_dim(blocks) is not None:
        searched = f"sets of neighbouring places ({_text(attrs.get('windows', 'circles'))})"
    text = f"geoscan searched {searched}, of many sizes, for those that stand out most."
    text += f" The {model_text(attrs['model'])} assumes that {MODELS[attrs['model']].assumes}."
    paragraphs = [text, for_readers(model_reason(blocks)), anomalies_text(attrs)]
    if is_tested(blocks):
        local = set(np.ravel(attrs.get("noise", ""))) == {"local"}
        others = "phase-randomised surrogates of the record" if local else "simulated records"
        others = "earlier steps of the record" if judged_by_past(blocks) else others
        paragraphs.append(
            f"The same search was run on {int(np.max(attrs['n_sim'])):,} {others}. The p-value of "
            f"each {noun} is the share of these in which chance gave one as strong, anywhere."
        )
    reasons = dict.fromkeys(np.ravel(attrs.get("noise_reason", [])).tolist())
    why = f" Why: {' '.join(reasons)}" if len(reasons) == 1 else ""
    return [*filter(None, paragraphs), *(noise + why for noise in noises(blocks))]


def checks(blocks: xr.Dataset) -> list[Check]:
    """Gather the assumption checks of all the scans."""
    scans = checks_by_scan(blocks)
    found = []
    for name in dict.fromkeys(name for scan in scans for name in scan):
        results = [scan[name] for scan in scans if name in scan]
        failed = sum(not result["passed"] for result in results)
        verdict = "contradicted" if failed else "not contradicted"
        if failed and len(results) > 1:
            verdict += f" in {failed} of {len(results)} scans"
        least = min(result["p_value"] for result in results)
        p_value = "< 0.001" if least < 0.001 else f"{least:.2g}"
        found.append(Check(ASSUMPTIONS.get(name, [name])[0], p_value, not failed, verdict))
    return found


def settings(blocks: xr.Dataset) -> list[tuple[str, str]]:
    """List what is needed to run the scan again, and what it estimated."""
    attrs = blocks.attrs
    model = json.loads(attrs.get("model_options", "{}"))
    words = SETTINGS | ({"top": "most listed"} if is_catalogue(blocks) else {})
    asked = {key: value for key, value in options_used(blocks).items() if key != "model"}
    if asked.pop("shortcut", None):
        asked["shortcut"] = attrs.get("shortcut", "allowed, but not done")
    fitted = {key.removeprefix("estimated_"): attrs.get(key) for key in FITTED}
    fitted = {k: value for k, value in fitted.items() if _text(value) != _text(model.get(k))}
    listed = [
        ("variable", attrs.get("variable")),
        ("size of the data", ", ".join(f"{dim} {n:,}" for dim, n in grid_sizes(blocks).items())),
        ("model", attrs.get("model") and model_text(attrs["model"]).removesuffix(" model")),
        *((f"model's {words.get(key, key)}", value) for key, value in model.items()),
        *((words.get(key, key), value) for key, value in asked.items()),
        *((f"fitted {words.get(key, key)}", value) for key, value in fitted.items()),
        ("geoscan version", attrs["geoscan_version"]),
    ]
    return [(name, _text(value)) for name, value in listed if value is not None]


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list | np.ndarray):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else VALUES.get(str(value), str(value))
