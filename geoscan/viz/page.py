"""An HTML file that needs no other: a template filled in, with its figures inside it."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from geoscan.io.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: About two pixels for each of the page's, which keeps figures sharp on dense screens and paper.
DOTS_PER_INCH = 200


class Picture(NamedTuple):
    """A PNG in base 64, and what it shows."""

    data: str
    description: str


def picture(
    draw: Callable[[Axes], None], description: str, size: tuple[float, float] | None = None
) -> Picture:
    """Draw one panel, whose ``size`` is in inches."""
    from matplotlib.figure import Figure

    from geoscan.viz.style import PANEL

    figure = Figure(size or PANEL, layout="compressed")
    draw(figure.add_subplot())
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight", metadata={"Software": None}
    )
    return Picture(base64.b64encode(buffer.getvalue()).decode("ascii"), description)


def write_page(path: Path, template: str, **values: Any) -> None:
    """Write the page, whole or not at all. All text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("geoscan.viz"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(**values)
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
