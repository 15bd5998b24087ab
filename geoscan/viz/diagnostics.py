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
from geoscan.result.dataset import grid_sizes, options_used, place_dim
from geoscan.result.doubts import checks_by_scan, warnings_of
from geoscan.result.quantities import SEARCH_BIAS
from geoscan.result.summary import QUESTIONS, is_tested, judged_by_past, noises

#: Attributes that a model or the calibration may add.
DETAILS = ("estimated_mean", "estimated_sigma", "dispersion", "correlation", "bins", "shortcut")


class Check(NamedTuple):
    """One assumption: its least p-value, and in how many scans it failed."""

    assumption: str
    p_value: str
    passed: bool
    verdict: str


def warnings(blocks: xr.Dataset) -> tuple[list[str], list[str]]:
    """Word the failed checks and the other warnings for a reader who does not program."""
    failed, notes = (list(dict.fromkeys(map(for_readers, each))) for each in warnings_of(blocks))
    return failed, notes


def doubts(blocks: xr.Dataset) -> list[str]:
    """List what could make any result of this kind wrong."""
    if not is_tested(blocks):
        return ["The blocks were ranked but not tested, so chance may explain any of them."]
    found = [
        f"Even with nothing going on, about {100 * blocks.attrs['alpha']:.3g} in 100 searches "
        "like this one report something."
    ]
    if not blocks["significant"].any():
        found.append("A weak or small signal could still have been missed.")
    if blocks.sizes["block"]:
        found.append(
            "A block is a reason to look closer, and does not show a cause. A change in how the "
            "data was collected can make one too."
        )
        inside = "time and place" if place_dim(blocks) is None else "place"
        found.append(f"A block's edges are estimates, and not every {inside} in it is affected.")
        found += [SEARCH_BIAS.replace("this interval", "its interval")] * (
            "relative_risk_low" in blocks
        )
    return found


def method(blocks: xr.Dataset) -> list[str]:
    """Say in a few paragraphs what was searched, and how it was judged."""
    attrs = blocks.attrs
    searched = "boxes of neighbouring cells"
    if place_dim(blocks) is not None:
        searched = f"groups of neighbouring places ({_text(attrs.get('windows', 'circles'))})"
    text = f"geoscan searched {searched}, of many sizes, for those that stand out most: the blocks."
    text += f" With nothing going on, it assumes that {MODELS[attrs['model']].assumes}."
    paragraphs = [text]
    if is_tested(blocks):
        others = "earlier steps of the record" if judged_by_past(blocks) else "simulated records"
        paragraphs.append(
            f"The same search was run on {int(np.max(attrs['n_sim'])):,} {others}. A block's p is "
            "the share of these in which chance gave one as strong, anywhere in the search."
        )
    reasons = dict.fromkeys(np.ravel(attrs.get("noise_reason", [])).tolist())
    for noise in noises(blocks):
        why = f" Why this noise: {' '.join(reasons)}" if len(reasons) == 1 else ""
        paragraphs.append(f"The noise is taken as {noise}, which asks: {QUESTIONS[noise]}{why}")
    return paragraphs


def catalogue_method(events: xr.Dataset) -> list[str]:
    """Say in a few paragraphs how events were found, and what could make them wrong."""
    taken = events.attrs.get(ANOMALIES)
    paragraphs = [
        "geoscan searched the record, over several durations, for the areas and periods whose "
        "anomalies pass a threshold by the most, counting each cell by its area. A short event and "
        "a long one that holds it are both listed. The dates and the anomalies are those of the "
        "best box, and the footprint is drawn afterwards, in any shape.",
        "Anomalies are measured against each place's own climatology"
        + (f" ({taken})." if taken else ".")
        + " Another reference period, or another treatment of the trend, would change the list.",
        "Every record has its most severe events, so a place in this list does not show that "
        "chance is unlikely to explain one, nor what caused it. A change in how the data was "
        "collected can make an event too.",
    ]
    if "return_period" in events and events["return_period"].notnull().any():
        paragraphs.append(
            "Return periods come from the same search on simulated records that vary as this one "
            "does. They assume an unchanging climate, and one beyond the length of the record is "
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
    listed = [
        ("variable", attrs.get("variable")),
        ("data", ", ".join(f"{dim}: {size:,}" for dim, size in grid_sizes(blocks).items())),
        ("model", attrs.get("model")),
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
