"""Keep apart the places that share a name, or a code that is unique only within a state."""

from __future__ import annotations

import dataclasses
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns.table import Table
from geoscan.tables.districts.features import Features
from geoscan.tables.districts.gazetteer import WANDER
from geoscan.tables.districts.join import candidates_of, match_ids
from geoscan.tables.records import RowReader

#: Ids that name one feature each in this share of cases are meant to; others name groups of them.
MOSTLY = 0.8


class Namesakes:
    """The ids that several features of a layer have, and the columns that tell those apart."""

    def __init__(
        self, layer: Features, column: str, features: NDArray[np.intp], *, words: bool
    ) -> None:
        """``features`` are rows of the layer. With ``words``, only a state or the like may tell."""
        self.layer, self.column = layer, column
        self.table = layer.table.with_frame(layer.table.frame.iloc[features])
        self.features = features
        self.ids, self.codes = self.table.labels(column)
        sizes = np.bincount(self.codes)
        self.shared = (sizes > 1) & np.array(self.ids, dtype=bool)
        self.mostly_single = np.mean(sizes == 1) >= MOSTLY
        self.telling: list[str] = []
        if not self.shared.any() or (words and not self.mostly_single):
            return
        for title, texts in candidates_of(self.table).items():
            if words and (2 * len(texts) > len(self.ids) or re.search(r"\d", "".join(texts))):
                continue
            pairs = pd.DataFrame({"id": self.codes, "other": self.table.labels(title)[1]})
            distinct = pairs[self.shared[self.codes]].drop_duplicates()
            coarser = len(texts) < len(self.ids) and len(distinct) == self.shared[self.codes].sum()
            if distinct.duplicated("id").any() and (coarser or self.mostly_single):
                self.telling.append(title)
        self.telling.sort(key=lambda title: len(self.table.labels(title)[0]))

    def qualified(self, table: Table, column: str, title: str) -> Table | None:
        """Add the value of ``title`` to a table's shared ids, if some column of it holds that."""
        texts, codes = table.labels(column)
        place = match_ids(texts, self.ids)[codes]
        levels, level = self.table.labels(title)
        known = self.codes * len(levels) + level
        rows = (place >= 0) & self.shared[place]
        for other in candidates_of(table) if rows.any() else ():
            own, which = table.labels(other)
            found = match_ids(own, levels)[which]
            fitting = (found >= 0) & np.isin(place * len(levels) + found, known)
            if fitting[rows].mean() >= MOSTLY <= fitting[place >= 0].mean():
                ids = np.array(texts, dtype=object)[codes]
                rows &= fitting
                names, states = np.array(self.ids, dtype=object), np.array(levels, dtype=object)
                ids[rows] = names[place[rows]] + " (" + states[found[rows]] + ")"
                frame = table.frame.copy(deep=False)
                frame.isetitem(table.position(column), ids)
                return table.with_frame(frame)
        return None

    def doubt(self, population: str | None) -> list[str]:
        """Refuse, or note, features that only a name joins: they lie far apart and differ."""
        if self.layer.geometry is None or not self.telling or not self.mostly_single:
            return []
        import shapely

        shapes = self.layer.geometry[self.features]
        west, south, east, north = shapely.total_bounds(shapes)
        for at in np.flatnonzero(self.shared):
            own = np.flatnonzero(self.codes == at)
            boxes = shapely.envelope(shapes[own])
            gap = np.nan_to_num(shapely.distance(boxes[0], boxes[1:])).min()
            if re.search(r"\d", self.ids[at]) or gap <= WANDER * max(east - west, north - south):
                continue
            differing = [t for t in self.telling if len(set(self.table.texts(t)[own])) > 1]
            message = (
                f"{len(own)} features of {self.table.title} that lie far apart are called "
                f"{self.ids[at]!r}, and differ in {', '.join(map(repr, differing))}. If they are "
                "different places, give the table one of those columns too, or ids that are unique."
            )
            states = [t for t in differing if 2 * len(self.table.labels(t)[0]) < len(self.ids)]
            if states or population in differing:
                raise InputError(f"{message} If they are one, join them into one feature.")
            if differing:
                return [f"{message} They were taken as one. If so they are, join the features."]
        return []


def keep_apart(
    layer: Features,
    layer_id: str,
    table: Table,
    census: Table | None,
    column: str,
    reader: RowReader,
) -> tuple[Features, Table, Table | None]:
    """Give namesakes ids such as "Newtown (North)" in the places, the cases and the census."""
    features, own = np.arange(len(layer.table.frame)), layer.table is table
    if own:  # each position stands for a feature
        names = [layer_id, *reader.recipe.coordinate_names]
        if not table.has(*names):
            return layer, table, census
        columns = table.frame.iloc[:, [table.position(name) for name in names]]
        features = np.flatnonzero(~columns.duplicated() & columns.notna().all(axis=1))
    if not len(features):
        return layer, table, census
    namesakes = Namesakes(layer, layer_id, features, words=own)
    for title in namesakes.telling:
        if (cases := namesakes.qualified(table, column, title)) is not None:
            places = namesakes.qualified(layer.table, layer_id, title) or layer.table
            if census is not None and census.has(column):
                census = namesakes.qualified(census, column, title) or census
            return dataclasses.replace(layer, table=places), cases, census
    reader.notes.extend(namesakes.doubt(reader.recipe.population))
    return layer, table, census
