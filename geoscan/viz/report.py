"""One HTML file that tells a result to someone who has no Python."""

from __future__ import annotations

import base64
import dataclasses
import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from geoscan.core.remedies import for_readers
from geoscan.errors import InputError
from geoscan.io.atomic import check_writable, replacing
from geoscan.io.results import files_behind
from geoscan.models import Model
from geoscan.result.dataset import as_result
from geoscan.result.description import listed
from geoscan.result.doubts import in_doubt
from geoscan.result.quantities import RETURN_PERIOD
from geoscan.result.scanned import scanned_array
from geoscan.result.summary import events, model_reason, subject_of, table_of
from geoscan.viz import diagnostics, prose, require_plot_extra

if TYPE_CHECKING:
    from geoscan.scan.edges.places import Membership
    from geoscan.viz.panels import Panel

SUFFIXES = (".html", ".htm")
#: About two pixels for each of the page's, which keeps figures sharp on dense screens and paper.
DOTS_PER_INCH = 200
#: To keep the page short, later events are only in the table, whose later rows are folded away.
MOST_EVENTS = 10
#: Places listed of a footprint, which take about three lines. The table of places has all.
MOST_PLACES = 12
NO_BASELINE = (
    "The scan's expected values could not be rebuilt from this data, so the figures show the "
    "observed values alone."
)


class Picture(NamedTuple):
    """A PNG in base 64, and what it shows."""

    data: str
    description: str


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
    *,
    command: str = "",
) -> None:
    """Write the report, whole or not at all. Without the array it has no maps or series.

    ``command`` is the command line that made the result, if one did.
    """
    blocks, path = as_result(blocks), Path(path)
    check_report(path, files_behind(array, blocks))
    import jinja2

    from geoscan.viz.outlines import CREDIT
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
        pictures.setdefault(key, []).append(_picture(panel))
    notes = [NO_BASELINE] * any(panel.scene.expected is None for panel in panels)
    subject = blocks.attrs.get("variable", "the data")
    if array is None:
        notes.append("The data was not given, so there are no maps or time courses.")
    else:
        subject = subject_of(scanned_array(array, blocks))
        if (shown := count_shown(panels)) < blocks.sizes["block"]:
            notes.append(f"The figures show {shown} of the {blocks.sizes['block']} blocks.")
    found = events(blocks)
    headings = {"event": prose.noun_of(blocks.attrs["model"])}
    table = {headings.get(h, h): cells for h, cells in table_of(blocks).items() if h != "duration"}
    if "area" in table:
        table["area"] = list(map(prose.raised, table["area"]))
    failed, warnings = diagnostics.warnings(blocks)
    dated = "return_period" in blocks and not all(map(in_doubt, found[:MOST_EVENTS]))
    about = {} if array is None else array.attrs
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("geoscan.viz"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=prose.title(blocks, subject),
        subject=about.get("title", ""),
        source=about.get("source", ""),
        opening=prose.opening(blocks, subject),
        lead=_picture(panels[0]) if panels else None,
        mapped=bool(panels) and panels[0].is_map,
        notes=notes,
        events=[prose.account(event, subject) for event in found[:MOST_EVENTS]],
        pictures=pictures,
        footprints=footprints,
        return_period=RETURN_PERIOD if dated else "",
        table=table,
        n_events=len(found),
        shown_rows=MOST_EVENTS,
        failed=failed,
        warnings=warnings,
        reason=for_readers(model_reason(blocks)),
        doubts=diagnostics.doubts(blocks),
        checks=diagnostics.checks(blocks),
        method=diagnostics.method(blocks),
        null=_picture(blocks) if "null_maxima" in blocks.attrs else None,
        settings=diagnostics.settings(blocks),
        credit=CREDIT if "lat_centre" in blocks and panels else "",
        command=command,
        history=blocks.attrs["history"],
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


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


def _picture(shown: Panel | xr.Dataset) -> Picture:
    """Draw a panel, or a result's null distribution."""
    from matplotlib.figure import Figure

    from geoscan.viz.figures import draw_panel
    from geoscan.viz.null import draw_null
    from geoscan.viz.style import PANEL

    figure = Figure(PANEL, layout="compressed")
    if isinstance(shown, xr.Dataset):
        draw_null(figure.add_subplot(), shown)
        description = "The scores that chance gives, and those of the blocks"
    else:
        draw_panel(figure.add_subplot(), shown)
        description = shown.title
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight", metadata={"Software": None}
    )
    return Picture(base64.b64encode(buffer.getvalue()).decode("ascii"), description)
