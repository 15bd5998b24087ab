"""One HTML file that tells a result to someone who has no Python."""

from __future__ import annotations

import base64
import functools
import io
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

from geoscan.errors import InputError
from geoscan.io.atomic import check_writable, replacing
from geoscan.io.results import files_behind
from geoscan.models import Model
from geoscan.result.dataset import as_result
from geoscan.result.summary import headline, is_tested
from geoscan.viz import findings, require_plot_extra
from geoscan.viz.scene import NO_BASELINE, scenes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".html", ".htm")
DOTS_PER_INCH = 170
#: Blocks past these are in the table only.
MOST_SENTENCES = 20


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
    names: Mapping[int, str] | None = None,
) -> None:
    """Write the report, whole or not at all. Without the array it has no maps or series.

    ``names`` may give blocks, by number, the names of their places.
    """
    blocks, path = as_result(blocks), Path(path)
    check_report(path, files_behind(array, blocks))
    import jinja2

    from geoscan.viz.null import draw_null
    from geoscan.viz.panels import rows_of

    rows = [] if array is None else rows_of(scenes(array, blocks, model))
    panels = [panel for row in rows for panel in row]
    pictures = [_picture(panel.draw, panel.title) for panel in panels]
    if "null_maxima" in blocks.attrs:
        draw = functools.partial(draw_null, blocks=blocks)
        pictures.append(_picture(draw, "The scores that chance gives, and those of the blocks"))
    notes = [NO_BASELINE] * any(panel.scene.expected is None for panel in panels)
    shown = len({region.number for panel in panels for region in panel.regions})
    if array is None:
        notes.append("The data was not given, so there are no maps or time courses.")
    elif shown < blocks.sizes["block"]:
        notes.append(f"The figures show {shown} of the {blocks.sizes['block']} blocks.")
    about = {} if array is None else array.attrs
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("geoscan.viz"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=findings.title(blocks),
        subject=about.get("title", ""),
        source=about.get("source", ""),
        headline=headline(blocks),
        tested=is_tested(blocks),
        found=bool(blocks["significant"].any()),
        global_p_value=findings.global_p_value(blocks),
        sentences=findings.sentences(blocks.isel(block=slice(MOST_SENTENCES))),
        names=names or {},
        warnings=blocks.attrs.get("warnings", "").splitlines(),
        table=findings.table(blocks),
        pictures=pictures,
        mapped=any(len(panel.axes) == 2 for panel in panels),
        notes=notes,
        checks=findings.checks(blocks),
        settings=findings.settings(blocks),
        history=blocks.attrs["history"],
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _picture(draw: Callable[[Axes], None], description: str) -> Picture:
    from matplotlib.figure import Figure

    from geoscan.viz.style import PANEL

    figure = Figure(PANEL, layout="compressed")
    draw(figure.add_subplot())
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    return Picture(base64.b64encode(buffer.getvalue()).decode("ascii"), description)
