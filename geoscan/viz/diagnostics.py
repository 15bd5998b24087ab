"""What a report says of the doubts and the method. All is plain text."""

from __future__ import annotations

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.coords.values.scores import ANOMALIES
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
    "shape": "shape",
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
    "estimated_mean": "mean",
    "estimated_sigma": "standard deviation",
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
    failed, notes = (
        [*filter(None, dict.fromkeys(map(for_readers, each)))] for each in warnings_of(blocks)
    )
    return failed, notes


def doubts(blocks: xr.Dataset) -> list[str]:
    """List what could make any result of this kind wrong."""
    noun = noun_of(blocks.attrs["model"])
    if not is_tested(blocks):
        return [f"The {noun}s were ranked but not tested, so chance may explain any of them."]
    found = [
        f"Even with nothing going on, about {100 * blocks.attrs['alpha']:.3g} in 100 searches "
        "like this one report something."
    ]
    if not blocks["significant"].any():
        found.append("A weak or small signal could still have been missed.")
    if blocks.sizes["block"]:
        found.append(
            f"Each {noun} is a reason to look closer, and does not show a cause. A change in "
            "how the data was collected can make one too."
        )
        inside = "time and place" if place_dim(blocks) is None else "place"
        found.append(f"Its edges are estimates, and not every {inside} in it is affected.")
    if blocks.sizes["block"] and "relative_risk_low" in blocks:
        found.append(
            "The search picks what stands out most, so the risk of a weak cluster is overstated, "
            "and the truth may lie nearer 1 than its confidence interval (CI)."
        )
    return found


def method(blocks: xr.Dataset) -> list[str]:
    """Say in a few paragraphs what was searched, and how it was judged."""
    attrs, noun = blocks.attrs, noun_of(blocks.attrs["model"])
    searched = "boxes of neighbouring cells"
    if place_dim(blocks) is not None:
        searched = f"sets of neighbouring places ({_text(attrs.get('windows', 'circles'))})"
    text = f"geoscan searched {searched}, of many sizes, for those that stand out most."
    text += f" The {model_text(attrs['model'])} assumes that {MODELS[attrs['model']].assumes}."
    paragraphs = [text, for_readers(model_reason(blocks))]
    paragraphs += [anomalies_text(attrs[ANOMALIES])] if ANOMALIES in attrs else []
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


def catalogue_method(events: xr.Dataset) -> list[str]:
    """Say in a few paragraphs how events were found, and what could make them wrong."""
    taken = events.attrs.get(ANOMALIES)
    paragraphs = [
        "geoscan searched the record, over several durations, for the areas and periods whose "
        "anomalies pass a threshold by the most, counting each cell by its area. A short event and "
        "a long one that holds it are both listed. The dates and the anomalies are those of the "
        "most severe box, and the footprint is drawn afterwards, in any shape.",
        (anomalies_text(taken) if taken else "The values were taken as standardised anomalies.")
        + " Another reference period, or another treatment of the trend, would change the list.",
        "Every record has its most severe events, so a place in this list does not show that "
        "chance is unlikely to explain one, nor what caused it. A change in how the data was "
        "collected can make an event too.",
    ]
    if "return_period" in events and events["return_period"].notnull().any():
        paragraphs.append(
            "Return periods come from the same search on phase-randomised surrogates of the "
            "record. They assume an unchanging climate, and one beyond the length of the record is "
            "only a rough guide."
        )
    return paragraphs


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
    fitted = {k: attrs.get(k) for k in FITTED if _text(attrs.get(k)) != _text(model.get(k))}
    listed = [
        ("variable", attrs.get("variable")),
        ("size of the data", ", ".join(f"{dim} {n:,}" for dim, n in grid_sizes(blocks).items())),
        ("model", attrs.get("model") and model_text(attrs["model"]).removesuffix(" model")),
        *(
            (form.format(words.get(key, key.replace("_", " "))), value)
            for form, values in (("model's {}", model), ("{}", asked), ("fitted {}", fitted))
            for key, value in values.items()
        ),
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
