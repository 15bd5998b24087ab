"""The places of an array: their ids, names, positions and boundaries."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.network import NODE
from geoscan.coords.places import PLACE
from geoscan.errors import InputError
from geoscan.tables.attributes import FACTS
from geoscan.tables.columns.table import Table, key
from geoscan.tables.districts.features import Features
from geoscan.tables.districts.join import account_for_unmatched, match_ids
from geoscan.tables.points import read_positions
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Locations, Records

#: The rows of one place may differ in position by this share of the map's width: enough for
#: a centre that was rounded or moved, and too little for two towns that share a name.
WANDER = 0.05

Facts = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Gazetteer:
    """Places, with their positions unless they are one series or lie on a network."""

    ids: list[str]
    facts: Facts
    #: Where they come from, as a message names it.
    source: str
    units: str | None = None
    #: The ids that the source lists without a position.
    unplaced: Sequence[str] = ()
    #: The source's other columns that tell the places apart.
    aliases: Facts = dataclasses.field(default_factory=dict)
    #: The attributes that hold the network, if there is one; empty until it is read.
    network: dict[str, Any] | None = None

    @classmethod
    def like(cls, other: xr.Dataset) -> Gazetteer:
        """Return the places of another array."""
        held = other.variables
        facts = {n: held[n].to_numpy() for n in FACTS if n in held and held[n].dims == (PLACE,)}
        if PLACE not in other.indexes:
            raise InputError(
                "The array given as --like has no places. Give one from geoscan.places."
            )
        units = held["y"].attrs.get("units") if "y" in facts else None
        network = held[NODE].attrs if NODE in facts else None
        ids = list(map(str, other.indexes[PLACE]))
        return cls(ids, facts, "the array given as --like", units, network=network)

    @classmethod
    def of(cls, layer: Features, column: str, recipe: Recipe, notes: list[str]) -> Gazetteer:
        """Return a place for each id in a layer's column."""
        texts, codes = layer.table.labels(column)
        ids = [text for text in texts if text]
        place = pd.Index(ids, dtype=object).get_indexer(pd.Index(texts, dtype=object))[codes]
        if all(re.fullmatch(r"\d+\.0", text) for text in ids):  # codes once held as floats
            ids = [text.removesuffix(".0") for text in ids]
        facts: Facts = {}
        if layer.geometry is not None:
            from geoscan.coords.earth.shapes import describe, dissolve

            shapes = dissolve(layer.geometry, place, len(ids))
            crs = layer.crs if recipe.crs is None else recipe.crs
            facts = describe(shapes, crs, layer.table.title, notes)
        names = recipe.coordinate_names
        if not facts and not layer.table.has(*names):
            names = ("lat", "lon") if layer.table.has("lat", "lon") else ("y", "x")
            if not layer.table.has(*names) and not recipe.linked:
                raise InputError(
                    f"There are no boundaries or coordinates in {layer.table.title}. Give a file "
                    "of them as --geo, name its columns with --lat and --lon or --y and --x, or "
                    "give the links between the places as --network."
                )
        found = cls(
            ids, facts, layer.table.title, recipe.units, network={} if recipe.linked else None
        )
        if (not facts or recipe.y or recipe.lat) and layer.table.has(*names):
            found = found.positioned(layer.table, place, names, recipe, notes)
        return found.named(layer.table, place, recipe.name, column).placed()

    def positioned(
        self,
        table: Table,
        place: NDArray[np.intp],
        names: tuple[str, str],
        recipe: Recipe,
        notes: list[str],
    ) -> Gazetteer:
        """Take positions from two columns of a table, given each row's place."""
        degrees = names == (recipe.lat or "lat", recipe.lon or "lon")

        def read(names: tuple[str, str], *, degrees: bool) -> tuple[NDArray[Any], NDArray[Any]]:
            y, x = read_positions(table, names, recipe, notes, degrees=degrees)
            return self._one_each(table, place, y, x)

        y, x = read(names, degrees=degrees)
        facts, units = {"lat": y, "lon": x} if degrees else {"y": y, "x": x}, self.units
        if not degrees and "boundary" not in self.facts:
            if recipe.crs is not None:
                from geoscan.coords.earth.shapes import read_crs, to_degrees

                facts["lat"], facts["lon"] = to_degrees(recipe.crs, y, x)
                units = units or read_crs(recipe.crs).axis_info[0].unit_name
            elif table.has(*(others := (recipe.lat or "lat", recipe.lon or "lon"))):
                facts["lat"], facts["lon"] = read(others, degrees=True)
        return dataclasses.replace(self, facts=self.facts | facts, units=units)

    def _one_each(
        self, table: Table, place: NDArray[np.intp], y: NDArray[Any], x: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        rows = pd.DataFrame({"y": y, "x": x})[(place >= 0) & ~np.isnan(y + x)]
        middles = rows.groupby(place[rows.index]).median().reindex(range(self.size))
        away = np.abs(rows.to_numpy() - middles.to_numpy()[place[rows.index]]).max(1, initial=0)
        if len(rows) and away.max() > WANDER * np.ptp(rows.to_numpy(), axis=0).max():
            row = rows.index[np.argmax(away)]
            raise InputError(
                f"The place {self.ids[place[row]]!r} has a second position at {table.where(row)}. "
                "Give each place its own id, or give one position for each as --geo."
            )
        return middles["y"].to_numpy(), middles["x"].to_numpy()

    def also_known(self, table: Table, column: str, others: Iterable[str]) -> Gazetteer:
        """Take other spellings of the ids in ``column`` from those columns that have one each."""
        texts, codes = table.labels(column)
        found = match_ids(self.ids, texts)
        if (found < 0).any():
            return self
        rows = np.unique(codes, return_index=True)[1][found]
        aliases = {}
        for title in others:
            texts, codes = table.labels(title)
            if title != column and 2 * len(np.unique(codes[rows])) > self.size:
                aliases[title] = np.array(texts, dtype=object)[codes[rows]]
        return dataclasses.replace(self, aliases=aliases)

    def named(self, table: Table, place: NDArray[np.intp], name: str | None, ids: str) -> Gazetteer:
        """Take names from a table: from the column ``name``, or else one that is called so."""
        if name is None and "name" not in self.facts:
            called = [str(title) for title in table.frame.columns if key(title).endswith("name")]
            fitting = [title for title in called if key(title) in ("name", f"{key(ids)}name")]
            name = (fitting or called)[0] if len(fitting or called) == 1 else None
            if name is not None and self._varies(table, place, name):
                return self
        if name is None or not table.has(name):
            return self
        names, texts = np.array(self.ids, dtype=object), table.texts(name)
        rows = np.flatnonzero((place >= 0) & texts.astype(bool))[::-1]  # so that the first stands
        names[place[rows]] = texts[rows]
        return dataclasses.replace(self, facts=self.facts | {"name": names})

    @staticmethod
    def _varies(table: Table, place: NDArray[np.intp], name: str) -> bool:
        """Whether a column names something other than the places, such as patients or a state."""
        texts, codes = table.labels(name)
        each = pd.Series(codes).groupby(place).nunique().drop(-1, errors="ignore")
        return bool((each > 1).any()) or (len(texts) == 1 and len(each) > 1)

    def placed(self) -> Gazetteer:
        """Set aside the places that have no position."""
        keep = ~np.isnan(np.add(*self.positions))
        if not keep.any():
            raise InputError(f"No place in {self.source} has a position. Check its coordinates.")
        unplaced = [*self.unplaced, *np.array(self.ids, dtype=object)[~keep]]
        return dataclasses.replace(self.only(keep), unplaced=unplaced)

    def only(self, keep: NDArray[np.bool_]) -> Gazetteer:
        """Return some of the places."""
        facts = {name: values[keep] for name, values in self.facts.items()}
        aliases = {name: values[keep] for name, values in self.aliases.items()}
        ids = list(np.array(self.ids, dtype=object)[keep])
        return dataclasses.replace(self, ids=ids, facts=facts, aliases=aliases)

    @property
    def positions(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The y and x that the scan uses, or zeros if it needs none."""
        y, x = ("y", "x") if "y" in self.facts else ("lat", "lon")
        if y not in self.facts or self.network is not None:
            return np.zeros(self.size), np.zeros(self.size)
        return self.facts[y], self.facts[x]

    def spellings(self, column: str) -> list[list[str]]:
        """Return the ids, and the other ways in which a column so called may name the places.

        Numbers need a column of the same name, since they could match row numbers by chance.
        """
        others = {"name": self.facts["name"]} if "name" in self.facts else {}
        return [self.ids] + [
            list(texts)
            for title, texts in (others | self.aliases).items()
            if key(title) == key(column) or any(re.search(r"[^\d.-]", text) for text in texts)
        ]

    def join(self, table: Table, column: str, notes: list[str]) -> Locations:
        """Find the place of each row, by the spelling that fits most; note the unmatched."""
        ids, codes = table.labels(column)
        known, *others = ([*texts, *self.unplaced] for texts in self.spellings(column))
        found = match_ids(ids, known)
        for other in others:
            by = match_ids(ids, other) if (found < 0).any() else found
            if (by >= 0).sum() > (found >= 0).sum():
                found, known = by, other
        notes += account_for_unmatched(ids, found, known, (table.title, self.source))
        found = np.where(found < 0, len(known) + np.arange(len(ids)), found)
        return self.locations(found[codes])

    def locations(self, site: NDArray[np.intp]) -> Locations:
        """Return the positions of numbered places. Numbers past the last have none."""
        y, x = (np.append(part, np.nan)[np.minimum(site, self.size)] for part in self.positions)
        return Locations(y, x, site)

    @property
    def size(self) -> int:
        """The number of places."""
        return len(self.ids)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of the one dim."""
        return {PLACE: self.size}

    def cells(self, rows: Records) -> NDArray[np.intp]:
        """Return each row's place, or -1."""
        return np.where(rows.placed, rows.locations.site, -1)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the ids and all that is known of the places."""
        ids = np.array(self.ids, dtype=object)
        coords = {PLACE: xr.Variable(PLACE, ids, {"long_name": "id of the place"})}
        for name, attrs in FACTS.items():
            if name in self.facts:
                units = {"units": self.units} if self.units and name in ("y", "x") else {}
                coords[name] = xr.Variable(PLACE, self.facts[name], attrs | units)
        if self.network:
            coords[NODE].attrs |= self.network
        return coords
