"""Write a table as CSV in which text stays text."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from geoscan.io.atomic import replacing

FORMULA_STARTS = ("=", "+", "-", "@")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table whole or not at all, without its index."""
    safe = table.rename(columns=inert)
    for name in safe.columns:
        safe[name] = pd.Series([inert(value) for value in safe[name]], safe.index, dtype=object)
    _save(safe, path)


def write_columns(table: pd.DataFrame, path: Path) -> None:
    """Write a table whose numbers and dates pandas formats by the column. All else is text."""
    for name in table.columns:
        if table[name].dtype.kind == "O":
            table[name] = table[name].map(_as_text)
    _save(table.rename(columns=_as_text), path)


def _save(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as partial:
        table.to_csv(
            partial, index=False, encoding="utf-8", errors="backslashreplace", lineterminator="\r\n"
        )


def _as_text(value: object) -> object:
    return inert(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and (
        value.startswith(("\t", "\r")) or value.lstrip().startswith(FORMULA_STARTS)
    )
    return f"'{value}" if risky else value
