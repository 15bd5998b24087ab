"""``network``: a table of links, and the node at which each place lies."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoscan.coords.network import NODE, network_attributes
from geoscan.coords.wording import count_text
from geoscan.core.network import Network
from geoscan.core.sites import EARTH_RADIUS_KM, Sites
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError
from geoscan.tables.columns import wide
from geoscan.tables.columns.numbers import read_numbers
from geoscan.tables.columns.sources import TableLike, open_table
from geoscan.tables.columns.table import Table, key
from geoscan.tables.districts.features import Features
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.districts.join import account_for_unmatched, match_ids
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import RowReader

ENDS = (("from", "to"), ("source", "target"))
LENGTH = re.compile(r"length|distance|^dist$")
UNITS = re.compile(r"(?:^|[\W_])(km|m)\W*$")


@dataclass(frozen=True, eq=False)
class Links:
    """A network as it was given. A row with a blank end names a node without linking it."""

    table: Table
    nodes: list[str]
    ends: Positions
    #: The titles of the ends and of the lengths, if there are any.
    titles: list[str]
    lengths: Floats | None

    @classmethod
    def read(cls, given: TableLike, recipe: Recipe) -> Links:
        """Read the columns from and to, or else the first two, and any of lengths."""
        table = dataclasses.replace(open_table(given, (), recipe.encoding), role="the network")
        titles = list(map(str, table.frame.columns))
        if len(titles) < 2 or table.frame.empty:
            raise InputError(
                f"There are no links in {table.title}. Give it a row for each, under the headings "
                "from, to and, if you have them, length."
            )
        names = next(([titles[table.position(n)] for n in e] for e in ENDS if table.has(*e)), None)
        names = names or titles[:2]
        texts = np.column_stack([table.texts(name) for name in names])
        if table.source and (np.isin(names, texts).any() or all(map(str.isdecimal, names))):
            raise InputError(
                f"The first row of {table.title} seems to be a link. Put the headings from, to "
                "and, if you have them, length above it."
            )
        ends, nodes = pd.factorize(np.where(texts == "", np.nan, texts).ravel(), sort=True)
        linked = (ends.reshape(-1, 2) >= 0).all(axis=1) & (texts[:, 0] != texts[:, 1])
        if (title := _length_column(table, names)) is None:
            return cls(table, list(nodes), ends.reshape(-1, 2)[linked], names, None)
        lengths = read_numbers(table, [title], recipe.decimal)[title]
        if (wrong := linked & ~(lengths >= 0)).any():
            raise InputError(
                f"The {title!r} of {count_text(int(wrong.sum()), 'link')} is blank or negative, "
                f"first at {table.where(wrong.argmax())}. Give each a length of 0 or more, or "
                "remove the column."
            )
        ends = ends.reshape(-1, 2)[linked]
        return cls(table, list(nodes), ends, [*names, title], lengths[linked])

    def as_places(self) -> Features:
        """Return a place for each node."""
        return Features(self.table.with_frame(pd.DataFrame({"place": self.nodes})))

    def under(self, places: Gazetteer, reader: RowReader) -> Gazetteer:
        """Put each place at its node. The other nodes are junctions."""
        spelt = max(places.spellings(""), key=lambda ids: (match_ids(ids, self.nodes) >= 0).sum())
        at, title = match_ids(spelt, self.nodes), self.table.title
        for note in account_for_unmatched(spelt, at, self.nodes, (places.source, title)):
            reader.notes.append(
                f"{note} Until then each is scanned alone. If it has no links, give it a row "
                "with a blank end."
            )
        alone = np.flatnonzero(at < 0)
        at[alone] = len(self.nodes) + np.arange(len(alone))
        nodes = [*self.nodes, *(places.ids[place] for place in alone)]
        junctions = ~np.isin(np.arange(len(nodes)), at)
        pairs = np.unique(np.sort(self.ends, axis=1), axis=0)
        dead = junctions & (np.bincount(pairs.ravel(), minlength=len(nodes)) == 1)
        if dead.any() and not reader.recipe.where and reader.recipe.like is None:
            reader.notes.append(
                f"Links in {title} end at {count_text(int(dead.sum()), 'id')} of no place, first "
                f"{nodes[dead.argmax()]!r}, and lead no further. Correct or remove those links."
            )
        lengths, units, how = self._measured(places, at, reader.recipe)
        parts = Network(self.ends, lengths + 1, len(nodes)).parts[at]
        reader.account.network = (
            f"Network: {count_text(len(pairs), 'link')} of {how}, with "
            f"{count_text(int(junctions.sum()), 'junction')}; the places lie in "
            f"{count_text(len(np.unique(parts)), 'connected part')}."
        )
        facts = places.facts | {NODE: np.array(nodes, dtype=object)[at]}
        attrs = network_attributes(nodes, self.ends, lengths, units)
        return dataclasses.replace(places, facts=facts, network=attrs)

    def _measured(
        self, places: Gazetteer, at: Positions, recipe: Recipe
    ) -> tuple[Floats, str, str]:
        """Return the lengths, their units and what they are. SaTScan takes straight ones too."""
        if self.lengths is not None:
            stated = UNITS.search(self.titles[2].lower())
            units = stated[1] if stated else recipe.units or ""
            return self.lengths, units, f"the lengths in {self.titles[2]!r}"
        points, names = np.full((max(len(self.nodes), at.max() + 1), 2), np.nan), ("y", "x")
        if on_sphere := "y" not in places.facts:
            names = ("lat", "lon")
        if names[0] in places.facts:
            points[at] = np.column_stack([places.facts[name] for name in names])
        if not len(self.ends) or np.isnan(points[self.ends]).any():
            return np.ones(len(self.ends)), "", "length 1"
        ends = Sites(np.nan_to_num(points), on_sphere).cartesian[self.ends]
        lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        if on_sphere:
            lengths = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(lengths / 2 / EARTH_RADIUS_KM, 1))
        return lengths, "km" if on_sphere else places.units or "", "their straight lengths"


def _length_column(table: Table, ends: list[str]) -> str | None:
    """Find the column that is called so, or else the one other column of numbers."""
    others = {at: str(name) for at, name in enumerate(table.frame.columns) if str(name) not in ends}
    found = [name for name in others.values() if LENGTH.search(key(name))] or [
        name for at, name in others.items() if wide.numbers_in(table, at) is not None
    ]
    if len(found) > 1:
        raise InputError(
            f"The links' lengths in {table.title} could be {' or '.join(map(repr, found))}. Call "
            "just one of those columns length."
        )
    return next(iter(found), None)
