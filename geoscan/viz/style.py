"""Colours and text that all figures share. The colours suit the common colour blindnesses."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from geoscan.result.description import units_text
from geoscan.result.summary import short_name
from geoscan.viz.fonts import drawable
from geoscan.viz.prose import raised

INK = "#1a1a1a"
OBSERVED = "#0072b2"
BLOCK = "#d55e00"
#: Stands out from the red and blue of a map, and from the black of its blocks.
FOOTPRINT = "#009e73"
GAP = "#d6d6d6"
LAND, SEA, BORDER = "#d9d7d2", "#ececec", "#555555"
#: The size of one panel, in inches. Two fit side by side on a laptop's screen.
PANEL = (5.6, 4.3)
#: A timeline is as wide as a page, since a record has hundreds of steps.
TIMELINE = (9.5, 3.4)
#: A legend goes under its panel, where it hides no data.
LEGEND: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, 0),
    "frameon": False,
    "fontsize": 8.5,
}
NUMBER: dict[str, Any] = {
    "color": "white",
    "fontsize": 9,
    "fontweight": "bold",
    "bbox": {"boxstyle": "round,pad=0.2", "facecolor": INK, "edgecolor": "white", "linewidth": 0.6},
    "textcoords": "offset points",
    "zorder": 9,
}


def literal(text: str, width: int = 52) -> str:
    """Wrap text, and keep matplotlib from reading any of it as mathematics."""
    printable = drawable("".join(letter if letter.isprintable() else " " for letter in text))
    return textwrap.fill(printable, width, max_lines=3, break_on_hyphens=False).replace("$", r"\$")


def with_units(name: object, attrs: Mapping[Any, Any]) -> str:
    """Word a variable by its long name, if that is short, and its units."""
    text, units = short_name(name, attrs) or "value", units_text(attrs)
    return text if not units or units in text.split() else f"{text} ({raised(units)})"


def set_title(ax: Axes, text: str, width: int = 52) -> None:
    """Put a plain title over a panel."""
    ax.set_title(literal(text, width), fontsize=10.5, loc="left")
