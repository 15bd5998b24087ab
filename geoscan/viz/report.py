"""One HTML file that tells a result to someone who has no Python."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoscan.core.remedies import for_readers
from geoscan.errors import InputError
from geoscan.io.atomic import check_writable
from geoscan.io.results import files_behind
from geoscan.models import Model
from geoscan.result import chronicle
from geoscan.result.dataset import as_result, is_catalogue
from geoscan.result.description import GROUPED, anomalies_text, listed, noun_of
from geoscan.result.doubts import in_doubt
from geoscan.result.scanned import scanned_array, scanned_arrays
from geoscan.result.summary import groups, is_tested, subject_of, table_of
from geoscan.viz import diagnostics, prose, require_plot_extra
from geoscan.viz.page import Picture, picture, write_page

if TYPE_CHECKING:
    from geoscan.scan.edges.places import Membership
    from geoscan.viz.panels import Panel

SUFFIXES = (".html", ".htm")
#: To keep the page short, later events are only in the table, whose later rows are folded away.
MOST_EVENTS = 10
#: Places listed of a footprint, which take about three lines. The table of places has all.
MOST_PLACES = 12
AREAS = ("area", "footprint")
NO_DATA = "The data was not given, so there are no maps or time courses."
NO_BASELINE = (
    "The scan's expected values could not be rebuilt from this data, so the figures show the "
    "observed values alone."
)


def check_report(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a report that could not be written. Cheap, so call it before a long scan."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"A report is an HTML file. End the name {path} with .html.")
    check_writable(path, inputs)
    require_plot_extra()


def write_report(
    array: xr.DataArray | xr.Dataset | None,
    blocks: xr.Dataset,
    path: Path,
    model: Model | str | None = None,
) -> None:
    """Write the report, whole or not at all. Without the array it has no maps or series."""
    blocks, path = as_result(blocks), Path(path)
    check_report(path, files_behind(array, blocks))
    from geoscan.viz.outlines import CREDIT

    if is_catalogue(blocks):
        template, findings = "catalogue.html", _of_catalogue(array, blocks)
    else:
        template, findings = "report.html", _of_scan(array, blocks, model)
    about = {} if array is None else array.attrs
    write_page(
        path,
        template,
        subject=about.get("title", ""),
        source=about.get("source", ""),
        shown_rows=MOST_EVENTS,
        settings=diagnostics.settings(blocks),
        credit=CREDIT if "lat_centre" in blocks and findings["lead"] else "",
        account=[*filter(None, map(for_readers, blocks.attrs.get("account", "").splitlines()))],
        noun=noun_of(blocks.attrs.get("model")),
        **findings,
    )


def _of_catalogue(holder: xr.DataArray | xr.Dataset | None, found: xr.Dataset) -> dict[str, Any]:
    """Return what the page of a catalogue shows."""
    from geoscan.api.events import scores_behind
    from geoscan.viz.figures import draw_catalogue
    from geoscan.viz.panels import event_rows
    from geoscan.viz.scene import event_scenes
    from geoscan.viz.style import TIMELINE

    first = found.isel(block=slice(MOST_EVENTS))
    subject, lead, pictures = "", None, dict[int, list[Picture]]()
    notes = [chronicle.RANKING, chronicle.rarity_note(found)]
    if holder is None:
        notes.append(NO_DATA)
    else:
        holder = scores_behind(holder, found)
        subject = subject_of(next(iter(scanned_arrays(holder, found).values())))
        if found.sizes["block"]:
            draw = functools.partial(draw_catalogue, holder=holder, events=found)
            lead = picture(draw, "When each event was, and how severe", TIMELINE)
        for row in event_rows(event_scenes(holder, first), first["block"].values.tolist()):
            pictures.setdefault(row[0].regions[0].number, []).extend(map(_of_panel, row))
    return {
        "title": chronicle.title(found, subject),
        "opening": prose.catalogue_opening(found),
        "lead": lead,
        "notes": notes,
        "events": [prose.entry_account(entry, found) for entry in chronicle.entries_of(first)],
        "pictures": pictures,
        "table": _table(table_of(found)),
        "n_events": found.sizes["block"],
        "warnings": [text for each in diagnostics.warnings(found) for text in each],
        "anomalies": anomalies_text(found.attrs),
    }


def _of_scan(
    array: xr.DataArray | xr.Dataset | None, blocks: xr.Dataset, model: Model | str | None
) -> dict[str, Any]:
    """Return what the page of a test shows."""
    from geoscan.viz.null import draw_null
    from geoscan.viz.panels import count_shown, rows_of
    from geoscan.viz.scene import scenes

    rows = [] if array is None else rows_of(scenes(array, blocks, model), by_event=True)
    panels, footprints = list["Panel"](), dict[int, str]()
    for first, *others in rows:
        panels += [first, *others]
        if memberships := first.memberships:
            panels.append(dataclasses.replace(first, of_probability=True))
            footprints |= {n: _footprint(first, each) for n, each in memberships.items()}
    # The first panel opens the report. The rest go with their events, if they have one.
    pictures: dict[int | None, list[Picture]] = {}
    for panel in panels[1:]:
        key = None if panel.focus is None else panel.focus.number
        pictures.setdefault(key, []).append(_of_panel(panel))
    notes = [NO_BASELINE] * any(panel.scene.expected is None for panel in panels)
    subject, noun = blocks.attrs.get("variable", "the data"), noun_of(blocks.attrs["model"])
    if array is None:
        notes.append(NO_DATA)
    else:
        subject = subject_of(scanned_array(array, blocks))
        if (shown := count_shown(panels)) < blocks.sizes["block"]:
            notes.append(f"The figures show {shown} of the {blocks.sizes['block']} {noun}s.")
    found = groups(blocks)
    table = {h: cells for h, cells in table_of(blocks).items() if h != "duration"}
    failed, warnings = diagnostics.warnings(blocks)
    dated = "return_period" in blocks and not all(map(in_doubt, found[:MOST_EVENTS]))
    null = None
    if "null_maxima" in blocks.attrs:
        draw = functools.partial(draw_null, blocks=blocks)
        null = picture(draw, f"The scores that chance gives, and those of the {noun}s")
    return {
        "title": prose.title(blocks, subject),
        "opening": prose.opening(blocks, subject),
        "lead": _of_panel(panels[0]) if panels else None,
        "mapped": bool(panels) and panels[0].is_map,
        "notes": notes,
        "events": [prose.account(event, subject) for event in found[:MOST_EVENTS]],
        "pictures": pictures,
        "footprints": footprints,
        "outlined": any(panel.footprints for panel in panels),
        "dated": dated,
        "grouped": GROUPED,
        "table": _table(table),
        "n_events": len(found),
        "failed": failed,
        "warnings": warnings,
        "alpha": blocks.attrs["alpha"] if is_tested(blocks) else None,
        "checks": diagnostics.checks(blocks),
        "method": diagnostics.method(blocks),
        "null": null,
    }


def _table(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    return {
        prose.raised(heading): [*map(prose.raised, cells)] if heading in AREAS else cells
        for heading, cells in columns.items()
    }


def _footprint(panel: Panel, membership: Membership) -> str:
    """List a footprint's places, the surest first, with their probabilities."""
    layout, probability, inside = panel.scene.layout, membership.probability, membership.footprint
    assert layout.places is not None
    names, order = layout.places.names, layout.scanned[-1].order
    surest = inside[np.argsort(-probability[inside], kind="stable")[:MOST_PLACES]]
    percents = ("over 99%" if p > 0.99 else f"{p:.0%}" for p in probability[surest])
    words = [f"{names[order[k]]} ({text})" for k, text in zip(surest, percents, strict=True)]
    rest = len(inside) - len(surest)
    return listed(words + [f"{rest:,} more"] * bool(rest))


def _of_panel(panel: Panel) -> Picture:
    from geoscan.viz.figures import draw_panel

    return picture(functools.partial(draw_panel, panel=panel), panel.title)
