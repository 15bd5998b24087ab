"""``where`` and ``by``: the rows to keep, and the columns that become dims."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.delays import DELAY
from geoscan.coords.layout import SEPARATE
from geoscan.coords.wording import count_text
from geoscan.core.source import Positions
from geoscan.errors import InputError
from geoscan.tables import NoRowsError
from geoscan.tables.account import Account
from geoscan.tables.attributes import FACTS, LONG_NAMES
from geoscan.tables.columns.numbers import read_numbers
from geoscan.tables.columns.table import Table, key, level_text
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records, RowReader, Study

#: Enough values to show what a column holds in a message that is still read.
VALUES_LISTED = 8
#: Each combination is counted and scanned by itself, so more would take hours.
MOST_GROUPS = 2_000


def listed(texts: Sequence[str]) -> str:
    """Word the first few of some values."""
    return ", ".join(repr(text[:40]) for text in texts[:VALUES_LISTED]) + ", ..." * (
        len(texts) > VALUES_LISTED
    )


def where_text(column: str, *values: str) -> str:
    """Word a selection, as a keyword and as a flag."""
    chosen = values[0] if len(values) == 1 else list(values)
    return (
        f"where={{{column!r}: {chosen!r}}} (--where {shlex.quote(column + '=' + ','.join(values))})"
    )


def selected(
    table: Table, where: Mapping[str, Sequence[str]], *, strict: bool = False
) -> NDArray[np.bool_]:
    """Return the rows that have one of the values of each column that the table has.

    If ``strict``, every value must be there, since a misspelt one would lose its cases.
    """
    keep = np.ones(len(table.frame), dtype=bool)
    for name, values in where.items():
        if not table.has(name):
            continue
        texts, codes = table.labels(name)
        levels = [level_text(text) for text in texts]
        known, wanted = set(levels), list[str]()
        for value in values:
            wanted += [value] if level_text(value) in known else map(str.strip, value.split(","))
        if strict and (lacking := [text for text in wanted if level_text(text) not in known]):
            raise InputError(
                f"The column {name!r} of {table.title} has no value {lacking[0]!r}. It has "
                f"{listed(texts)}. Correct where= (--where)."
            )
        keep &= np.isin(levels, [level_text(text) for text in wanted])[codes]
    return keep


def select(table: Table, count: str | None, reader: RowReader) -> Table:
    """Return the rows of the table of cases that ``where`` keeps, and account for the others."""
    recipe, account = reader.recipe, reader.account
    for name in (*recipe.where, *recipe.by):
        table.position(name)
    # A later delivery may well have no row of some value.
    keep = selected(table, recipe.where, strict=recipe.like is None)
    if keep.all():
        return table
    if not keep.any():
        raise NoRowsError(f"No row of {table.title} has all that where= (--where) asks for.")
    others, cases = table.with_frame(table.frame[~keep]), float((~keep).sum())
    if count is not None:
        texts = pd.Series(others.texts(count), dtype=object)
        cases = float(pd.to_numeric(texts, errors="coerce").replace([np.inf, -np.inf], 0).sum())
        with contextlib.suppress(InputError):  # another measure need not be a number
            cases = float(np.nansum(read_numbers(table, [count], recipe.decimal)[count][~keep]))
    account.rows, account.cases = len(others.frame), cases
    account.enter(f"not selected by {', '.join(map(repr, recipe.where))}", account.rows, cases)
    return table.with_frame(table.frame[keep])


def matching(table: Table, where: Mapping[str, Sequence[str]]) -> NDArray[np.bool_]:
    """Return the rows of a census or of the places that go with the selected cases.

    A column that has none of the values means something else there, or is split another way.
    """
    each = (selected(table, {name: values}) for name, values in where.items())
    fitting = [np.ones(len(table.frame), dtype=bool), *(rows for rows in each if rows.any())]
    return np.asarray(np.all(fitting, axis=0))


def select_census(census: Table | None, reader: RowReader) -> Table | None:
    """Return the people of the selected strata. Every date stays, to be interpolated between."""
    if census is None:
        return None
    dates = {key(name) for name in reader.census_time(census)}
    where = {name: values for name, values in reader.recipe.where.items() if key(name) not in dates}
    return census.with_frame(census.frame[matching(census, where)]) if where else census


@dataclass(frozen=True, eq=False)
class Groups:
    """The dims that ``by`` makes, each with its labels."""

    labels: dict[str, list[str]]

    @classmethod
    def of(cls, rows: Records, recipe: Recipe, taken: Sequence[str]) -> Groups:
        """Take the labels from ``like`` if it has the dim, and else from the rows with a place."""
        labels, taken = {}, [*taken, *[DELAY] * bool(recipe.reported)]
        for name in dict.fromkeys(recipe.by):
            if name in (*taken, *FACTS, *LONG_NAMES, "time", "block") or "/" in name:
                raise InputError(
                    f"by={name!r} cannot become a dim, since the array has another use for that "
                    "name or netCDF cannot hold it. Rename the column."
                )
            texts, codes = rows.table.labels(name)
            present = [texts[at] for at in np.unique(codes[rows.placed]) if texts[at]]
            spelt = {level_text(text): text for text in sorted(present, reverse=True)}
            labels[name] = sorted(spelt.values(), key=_natural)
        labels = (cls.like(recipe) or cls(labels)).labels
        count = int(np.prod([len(each) for each in labels.values()], dtype=float))
        if not 0 < count <= MOST_GROUPS:
            raise InputError(
                f"by={list(labels)} makes {count:,} groups, and 1 to {MOST_GROUPS:,} can be read. "
                "Name a column of diseases or strata, or keep some with where= (--where)."
            )
        return cls(labels)

    @classmethod
    def like(cls, recipe: Recipe) -> Groups | None:
        """Return the groups of the array given as ``like``, if it has them all."""
        held = {} if recipe.like is None else recipe.like.indexes
        if not all(name in held for name in recipe.by):
            return None
        return cls({name: [str(label) for label in held[name]] for name in recipe.by})

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dim."""
        return {name: len(labels) for name, labels in self.labels.items()}

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the labels, marked so that each is scanned by itself."""
        return {
            name: xr.Variable(name, np.array(labels, dtype=object), {SEPARATE: 1})
            for name, labels in self.labels.items()
        }

    def __iter__(self) -> Iterator[dict[str, str]]:
        for labels in itertools.product(*self.labels.values()):
            yield dict(zip(self.labels, labels, strict=True))

    def recipe(self, recipe: Recipe, group: dict[str, str]) -> Recipe:
        """Return the recipe of one group, with that group's part of ``like``."""
        if recipe.like is None:
            return recipe
        own = {name: label for name, label in group.items() if name in recipe.like.indexes}
        return dataclasses.replace(recipe, like=recipe.like.sel(own, drop=True))

    def split(self, study: Study, account: Account) -> tuple[Study, list[Study | None]]:
        """Return the study without rows that are in no group, and each group's, if it has rows."""
        if not self.labels:
            return study, [dataclasses.replace(study, notes=[])]
        cases = study.events[0]
        for name in self.labels:
            outside = self._positions(cases.table, name) < 0
            reasons = {"without a place": ~cases.placed, f"without a known {name}": cases.placed}
            for reason, which in reasons.items():
                study.notes.extend(cases.left_out(outside & which, reason, account))
            study = study.with_cases(cases, ~outside)
            cases = study.events[0]
        others = [*study.events[1:], *([] if study.joint else filter(None, [study.census]))]
        members = [self._members(rows) for rows in (cases, *others)]
        parts: list[Study | None] = []
        for group, (own, *theirs) in zip(self, zip(*members, strict=True), strict=True):
            if not len(own):
                parts.append(None)
                continue
            for rows, at in zip(others, theirs, strict=True):
                if not len(at):
                    raise InputError(
                        f"There is no {next(iter(rows.amounts))} for {_words(group)} in "
                        f"{rows.table.title}. Add it, or leave that out with where= (--where)."
                    )
            part = study.with_cases(cases, own)
            taken = [rows.take(at) for rows, at in zip(others, theirs, strict=True)]
            census = taken.pop() if study.census and not study.joint else part.census
            parts.append(
                dataclasses.replace(part, events=[part.events[0], *taken], census=census, notes=[])
            )
        return study, parts

    def notes(self, parts: Sequence[list[str] | None]) -> list[str]:
        """Return the groups' notes, each with its group. What several say alike is said once."""
        alike: dict[str, dict[str, str]] = {}
        for group, notes in zip(self, parts, strict=True):
            for note in notes or ():
                kind = re.sub(r"'[^']*'|[\d,.]+|s\b", "", note.split(":")[0]) if group else note
                alike.setdefault(kind, {}).setdefault(_words(group), note)
        merged = []
        for said in alike.values():
            first, note = next(iter(said.items()))
            if len(said) < sum(notes is not None for notes in parts) or len({*said.values()}) > 1:
                more = f", and likewise {count_text(len(said) - 1, 'other group')}" * (
                    len(said) > 1
                )
                note = f"For {first}{more}: {note}"
            merged.append(note)
        return merged

    def _members(self, rows: Records) -> list[Positions]:
        """Return each group's rows. A table without one of the columns serves all its labels."""
        names = [name for name in self.labels if rows.table.has(name)]
        if not names:
            return [np.arange(len(rows)) for _ in self]
        found = pd.DataFrame({name: self._positions(rows.table, name) for name in names})
        rows_of = found.groupby(names).indices
        at = {name: {label: k for k, label in enumerate(self.labels[name])} for name in names}
        keys = [tuple(at[name][group[name]] for name in names) for group in self]
        none = np.zeros(0, dtype=np.intp)
        return [np.asarray(rows_of.get(key if key[1:] else key[0], none)) for key in keys]

    def _positions(self, table: Table, name: str) -> Positions:
        texts, codes = table.labels(name)
        at = {level_text(label): k for k, label in enumerate(self.labels[name])}
        return np.array([at.get(level_text(text), -1) for text in texts], dtype=np.intp)[codes]


def _words(group: dict[str, str]) -> str:
    return " and ".join(f"{name} {label!r}" for name, label in group.items())


def _natural(text: str) -> list[str]:
    """Order 5-9 before 10-14."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]
