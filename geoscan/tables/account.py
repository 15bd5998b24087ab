"""The account of a reading: the rows and cases read, used and left out, and the columns' roles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geoscan.coords.wording import count_text
from geoscan.core.source import Floats
from geoscan.tables.columns import wide
from geoscan.tables.columns.table import Table

#: Enough to name the other columns of a long table in one line.
COLUMNS_NAMED = 12


@dataclass(eq=False)
class Account:
    """What became of the rows of the table of cases."""

    #: What the table is, and what one of its entries is called.
    kind: str = "counts"
    noun: str = "row"
    rows: int = 0
    cases: float = 0
    #: By reason, the rows and the cases left out.
    left_out: dict[str, tuple[int, float]] = field(default_factory=dict)
    #: By reason, the cases that the array has and the rows have not.
    added: dict[str, float] = field(default_factory=dict)
    #: What the reader of the file passed over.
    unread: tuple[str, ...] = ()
    #: What the links between the places were taken for.
    network: str = ""
    #: By role, the columns that have it.
    roles: dict[str, list[str]] = field(default_factory=dict)

    def begin(self, table: Table, cases: Floats) -> None:
        """Enter the rows that were selected, beside any that were not."""
        self.noun = "cell" if table.headings else "row"
        self.unread = table.unread
        self.rows += len(cases)
        self.cases += float(np.nansum(cases))

    def of_running_totals(self) -> None:
        """Forget the cases so far: only the rises of running totals are cases."""
        self.kind, self.cases = "running totals", 0
        self.left_out = {reason: (rows, 0) for reason, (rows, _) in self.left_out.items()}

    def name(self, **roles: str | Sequence[str] | None) -> None:
        """Enter the columns that have each role."""
        words = {wide.HEADING: "the headings", wide.CELL: "the cells"}
        for role, names in roles.items():
            if names := [names] if isinstance(names, str) else list(names or ()):
                self.roles[role] = [words.get(name, repr(name)) for name in names]

    def enter(self, reason: str, rows: int, cases: float) -> None:
        """Enter rows that are left out."""
        before = self.left_out.get(reason, (0, 0.0))
        if rows:
            self.left_out[reason] = (before[0] + rows, before[1] + cases)

    def add(self, reason: str, cases: float) -> None:
        """Enter cases that no row gives."""
        if round(cases, 6):
            self.added[reason] = self.added.get(reason, 0) + cases

    def attributes(self, used: float | None) -> dict[str, Any]:
        """Return the array's attributes, given its cases; None for one of measurements."""

        def text(rows: int, words: str, cases: float) -> str:
            held = f" ({round(cases, 6):,.10g} case{'s' * (cases != 1)})"
            return f"{count_text(rows, self.noun)} {words}".strip() + held * (used is not None)

        rows = sum(rows for rows, _ in self.left_out.values())
        lines = [f"Read {text(self.rows, f'of {self.kind}', self.cases)}."]
        lines += [f"Left out {text(n, why, cases)}." for why, (n, cases) in self.left_out.items()]
        lines += [f"Added {cases:,.10g} cases for {why}." for why, cases in self.added.items()]
        if lines[1:]:
            lines.append(f"Used {text(self.rows - rows, '', used or 0)}.")
        else:
            lines[0] += " Used them all."
        roles = [
            f"{role} {', '.join(names[:COLUMNS_NAMED])}"
            + f" and {len(names) - COLUMNS_NAMED:,} more" * (len(names) > COLUMNS_NAMED)
            for role, names in self.roles.items()
        ]
        lines += [f"Columns: {'; '.join(roles)}."] * bool(roles)
        lines += [f"Passed over {'; '.join(self.unread)}."] * bool(self.unread)
        lines += [self.network] * bool(self.network)
        attrs: dict[str, Any] = {"rows_read": self.rows, "rows_left_out": rows}
        if used is not None:
            cases = float(sum(cases for _, cases in self.left_out.values()))
            attrs |= {"cases_read": self.cases, "cases_left_out": cases}
        return {"account": "\n".join(" ".join(line.split("\n")) for line in lines), **attrs}
