"""Print a result. Text from the user's files is never read as markup or as terminal codes."""

from __future__ import annotations

import itertools

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from geoscan.core.remedies import for_terminal
from geoscan.result import chronicle
from geoscan.result.dataset import is_catalogue
from geoscan.result.description import suits_table
from geoscan.result.doubts import warnings_of
from geoscan.result.summary import entries, footnote, headline, model_reason, strongest, table_of

#: Columns. No table is so wide, so rich never wraps or cuts a cell.
UNLIMITED_WIDTH = 10_000
#: With the headline, the headings and the footnote, these fill a terminal of 24 lines.
TABLE_ROWS = 15


def _plain(text: str) -> Text:
    return Text("".join(letter if letter.isprintable() else " " for letter in text))


def say(text: str = "", *, stderr: bool = False) -> None:
    """Print one paragraph, wrapped only on a terminal."""
    console = Console(stderr=stderr)
    console.print(_plain(text), soft_wrap=not console.is_terminal)


def show_warnings(*holders: xr.DataArray | xr.Dataset) -> None:
    """Print the warnings that results or tables carry, on stderr."""
    for holder in holders:
        _warn(*itertools.chain(*warnings_of(holder)))


def show_account(holder: xr.DataArray | xr.Dataset) -> None:
    """Print what became of the rows and columns of the table behind an array or a result."""
    for line in holder.attrs.get("account", "").splitlines():
        say(line, stderr=isinstance(holder, xr.Dataset))


def _warn(*lines: str) -> None:
    for line in lines:
        say(f"Warning: {for_terminal(line)}", stderr=True)


def show_result(blocks: xr.Dataset) -> None:
    """Print the answer, any failed checks, the strongest blocks and any notes, in a screenful."""
    failed, notes = warnings_of(blocks)
    rest = "Write all with --out {}.csv or --report report.html."
    if is_catalogue(blocks):
        for line in chronicle.summary_lines(blocks, rest.format("events")):
            say(line)
        _warn(*failed, *notes)
        return
    say(headline(blocks))
    if reason := model_reason(blocks):
        say(for_terminal(reason))
    _warn(*failed)
    if blocks.sizes["block"]:
        shown = strongest(blocks, TABLE_ROWS)
        table = _table(blocks.isel(block=shown))
        wide, screen = Console(width=UNLIMITED_WIDTH), Console()
        fits = not screen.is_terminal or wide.measure(table).maximum <= screen.width
        if tabled := fits and suits_table(blocks):
            wide.print(table)
        else:
            _show_sentences(blocks, shown := strongest(blocks))
        if text := footnote(blocks, shown, rest.format("blocks"), intervals=not tabled):
            say()
            say(text)
    _warn(*notes)
    show_account(blocks)


def _show_sentences(blocks: xr.Dataset, shown: list[int]) -> None:
    for heading, extent, evidence in entries(blocks, shown):
        say()
        if heading:
            say(heading)
        say(extent)
        say(f"  {evidence}")


def _table(blocks: xr.Dataset) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns, numeric = table_of(blocks), False
    for heading in columns:
        numeric |= heading == "cells"
        table.add_column(_plain(heading), justify="right" if numeric else "left")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*map(_plain, row))
    return table
