"""Rows that add other rows up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from geoscan.tables.columns.table import Table

#: What stands for a date or a group in a row that adds the others up.
TOTALS = (
    "total",
    "totals",
    "grand total",
    "sum",
    "all",
    "gesamt",
    "summe",
    "totale",
    "insgesamt",
    "all ages",
    "both",
    "both sexes",
)
#: Totals recur all through a table, so its start shows them; reading every cell is slow.
ROWS_SEARCHED = 20_000


def subtotals(table: Table, besides: Sequence[str]) -> list[str]:
    """Note a column, such as age, in which "Total" stands among the other values."""
    skipped = {table.position(name) for name in besides if table.has(name)}
    for at, (title, column) in enumerate(table.frame.iloc[:ROWS_SEARCHED].items()):
        if at in skipped or column.dtype.kind != "O":
            continue
        total = column.astype(str).str.strip().str.lower().isin(TOTALS).to_numpy()
        if total.sum() > 1 and not total.all():
            row = int(np.argmax(total))
            return [
                f"The column {title!r} holds {column.iloc[row]!r} among its values, first at "
                f"{table.where(row)}, so cases may be counted twice. Remove the rows of totals."
            ]
    return []
