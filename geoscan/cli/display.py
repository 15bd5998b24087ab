"""Print a result. Text from the user's files is never read as markup or as terminal codes."""

from __future__ import annotations

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from geoscan.coords.wording import number_text
from geoscan.result.summary import (
    extents,
    finding,
    ground,
    headline,
    is_tested,
    tail_p_value,
    where,
)

UNLIMITED_WIDTH = 10_000


def _plain(text: str) -> Text:
    return Text("".join(letter if letter.isprintable() else " " for letter in text))


def say(text: str = "", *, stderr: bool = False) -> None:
    """Print one paragraph, wrapped only on a terminal."""
    console = Console(stderr=stderr)
    console.print(_plain(text), soft_wrap=not console.is_terminal)


def show_warnings(blocks: xr.Dataset) -> None:
    """Print the assumptions that the data contradicts, on stderr."""
    for line in blocks.attrs.get("warnings", "").splitlines():
        say(f"Warning: {line}", stderr=True)


def show_result(blocks: xr.Dataset) -> None:
    """Print the headline, the blocks and any warnings: a table, or sentences if it won't fit."""
    say(headline(blocks))
    if blocks.sizes["block"]:
        table, wide, screen = _table(blocks), Console(width=UNLIMITED_WIDTH), Console()
        if not screen.is_terminal or wide.measure(table).maximum <= screen.width:
            wide.print(table)
        else:
            _show_sentences(blocks)
    show_warnings(blocks)


def _show_sentences(blocks: xr.Dataset) -> None:
    for row in range(blocks.sizes["block"]):
        block = blocks.isel(block=row)
        say()
        say(f"Block {int(block['block'])}: {where(block)}")
        say(f"  {finding(block)}")


def _table(blocks: xr.Dataset) -> Table:
    if "relative_risk" in blocks:
        measures = {"observed": "observed", "expected": "expected", "relative_risk": "ratio"}
    else:
        measures = {"mean_shift": "mean shift"}
    measures |= {"z": "z", "p_value": "p"}
    if "recurrence_interval" in blocks:
        measures["recurrence_interval"] = "recurrence"
    tails = [tail_p_value(blocks.isel(block=row)) for row in range(blocks.sizes["block"])]
    fitted = ["tail p"] if any(tail is not None for tail in tails) else []
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    rows = [blocks.isel(block=row) for row in range(blocks.sizes["block"])]
    places = [(extents(block), ground(block)) for block in rows]
    known = dict.fromkeys(title for _, words in places for title in words)
    for title in ("block", *places[0][0], *known):
        table.add_column(_plain(title))
    for title in ("cells", *measures.values(), *fitted, "significant"):
        table.add_column(title, justify="right")
    for block, (ranges, words), tail in zip(rows, places, tails, strict=True):
        verdict = "yes" if block["significant"] else "no"
        cells = [
            str(int(block["block"])),
            *ranges.values(),
            *(words.get(title, "n/a") for title in known),
            f"{int(block['n_cells']):,}",
            *(number_text(float(block[name])) for name in measures),
            *("" if tail is None else f"{tail:.1g}" for _ in fitted),
            verdict if is_tested(blocks) else "n/a",
        ]
        table.add_row(*map(_plain, cells))
    return table
