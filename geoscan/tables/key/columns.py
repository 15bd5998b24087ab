"""Find the columns that tell the rows of one place and date apart."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError
from geoscan.tables.columns.dates import DateRules, Dates, read_dates
from geoscan.tables.columns.table import Table, cell_text, distinct
from geoscan.tables.records import Records

Mask = NDArray[np.bool_]

#: Enough of a column's rows and values to tell numbers and dates from other text.
ROWS_SAMPLED, VALUES_SAMPLED = 5_000, 100
#: A column with more values than this, most of them in one row each, numbers the rows.
FEW_VALUES = 20
#: Cases listed one by one would share a place and date at least so often, if none doing so is to
#: prove a table of counts. Chance then gives none in fewer than 1 list in 20,000.
ENOUGH_COLLISIONS = 10
NUMBER = re.compile(r"[-+]?\d+([.,]\d{3})*([.,]\d*)?(e[-+]?\d+)? ?%?")
DATE_LIKE = re.compile(
    r"^\d{4}[^\d.]+\d|\d[^\d.]+\d{4}|[^\W\d]{3}\W*\d{4}|\d+[/.-]\w+[/.-]\d+|^(19|20)\d{6}$"
)


@dataclass(frozen=True, eq=False)
class Column:
    """A column's distinct values, and which of them each row has."""

    table: Table
    position: int

    @property
    def title(self) -> str:
        """The column's name."""
        return str(self.table.frame.columns[self.position])

    @functools.cached_property
    def _distinct(self) -> tuple[list[Any], Positions]:
        return distinct(self.table.frame.iloc[:, self.position])

    @property
    def codes(self) -> Positions:
        """Each row's value, by its number."""
        return self._distinct[1]

    @property
    def size(self) -> int:
        """The number of distinct values."""
        return len(self._distinct[0])

    def label(self, level: int | np.integer[Any]) -> str:
        """Return one value as text."""
        return cell_text(self._distinct[0][level])

    @functools.cached_property
    def sample(self) -> list[str]:
        """Some of its values that are not blank."""
        cells = self.table.frame.iloc[:, self.position]
        values = distinct(cells.iloc[:: max(len(cells) // ROWS_SAMPLED, 1) | 1])[0]
        return [text for text in map(cell_text, values[:VALUES_SAMPLED]) if text]

    @functools.cached_property
    def numeric(self) -> bool:
        """Whether it holds numbers."""
        numbers = sum(bool(NUMBER.fullmatch(text)) for text in self.sample)
        return numbers >= max(len(self.sample) - 1, 1) and 2 * numbers > len(self.sample)

    @property
    def whole(self) -> bool:
        """Whether it could be a column of counts."""
        return self.numeric and not any(re.search(r"^-\d|[.,]\d*[1-9]", t) for t in self.sample)

    @property
    def measured(self) -> bool:
        """Whether it holds fractions, or numbers the rows: neither says what a row counts."""
        serial = self.size > max(len(self.codes) / 2, FEW_VALUES)
        return serial or (self.numeric and not self.whole and self.size > FEW_VALUES)

    def numbers(self) -> Floats:
        """Return each row's number, or NaN."""
        texts = pd.Series([self.label(at) for at in range(self.size)], dtype=object)
        return np.asarray(pd.to_numeric(texts, errors="coerce").to_numpy(float)[self.codes])

    @property
    def dated(self) -> bool:
        """Whether its values look like dates."""
        return bool(self.sample) and all(DATE_LIKE.search(text) for text in self.sample[:3])

    def dates(self, rules: DateRules) -> Dates | None:
        """Return each row's date, if it holds dates."""
        if self.dated:
            for each in (rules, DateRules()):
                with contextlib.suppress(InputError):
                    return read_dates(self.table, [self.title], each)
        return None


def other_columns(table: Table, besides: Iterable[str | None]) -> list[Column]:
    """Return the columns that have no role yet."""
    taken = {table.position(name) for name in besides if name and table.has(name)}
    return [Column(table, at) for at in range(table.frame.shape[1]) if at not in taken]


def combined(*codes: NDArray[Any]) -> Positions:
    """Number the combinations of some codes, in their order."""
    joint, size = np.zeros(len(codes[0]), dtype=np.int64), 1
    for each in codes:
        levels = int(each.max(initial=0)) + 1
        if size * levels >= 2**62:
            joint, size = pd.factorize(joint, sort=True)[0], len(joint)
        joint, size = joint * levels + each, size * levels
    return np.asarray(pd.factorize(joint, sort=True)[0], dtype=np.intp)


def follows(codes: Positions, other: Positions) -> bool:
    """Whether rows that share the ``other`` code always share this one."""
    one = np.zeros(other.max(initial=0) + 1, dtype=np.intp)
    one[other] = codes
    return bool((one[other] == codes).all())


def moments_of(rows: Records) -> Positions:
    """Number the rows' dates in order."""
    if rows.dates is None:
        return np.zeros(len(rows), dtype=np.intp)
    return np.asarray(pd.factorize(rows.dates.start.view(np.int64), sort=True)[0], dtype=np.intp)


def key_columns(
    cell: Positions, columns: list[Column], rows: Mask, named: Collection[str] = ()
) -> list[Column]:
    """Return the fewest columns that tell the ``rows`` of each ``cell`` apart as well as all do.

    Those that are ``named`` are preferred, then text to numbers, then few values to many.
    """
    shared = rows & (np.bincount(cell, rows)[cell] > 1)
    if not shared.any():
        return []
    cell = cell[shared]
    one = np.zeros(cell.max(initial=0) + 1, dtype=np.intp)
    one[cell] = np.flatnonzero(shared)
    varying = [
        column
        for column in columns
        if (column.codes[shared] != column.codes[one[cell]]).any()
        and (column.title in named or not column.measured)
    ]
    varying.sort(key=lambda column: (column.title not in named, column.numeric, column.size))
    rng = np.random.default_rng(0)  # sums of random tags stand for combinations of values

    def tags(codes: Positions) -> NDArray[np.uint64]:
        return np.take(rng.integers(2**64, size=codes.max(initial=0) + 1, dtype=np.uint64), codes)

    parts = {column: tags(column.codes[shared]) for column in varying}
    joint = sum(parts.values(), tags(cell))
    distinct = len(pd.unique(joint))
    for column in reversed(varying):
        if column.title not in named and len(pd.unique(joint - parts[column])) == distinct:
            joint = joint - parts.pop(column)
    return list(parts)


def is_tabulated(*codes: Positions, share: float = 0) -> bool:
    """Whether rows share all these codes far more rarely than cases listed one by one would.

    They may do so up to a ``share`` of that.
    """
    pairs = len(codes[0]) * (len(codes[0]) - 1) / 2
    expected = pairs * np.prod([_collisions(each) / max(pairs, 1) for each in codes])
    return bool(expected >= ENOUGH_COLLISIONS and _collisions(combined(*codes)) <= share * expected)


def _collisions(codes: Positions) -> float:
    sizes = np.bincount(codes).astype(np.float64)
    return float(sizes @ (sizes - 1) / 2)
