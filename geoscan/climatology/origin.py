"""The way back from scores to the departures, in the data's own units, that they stand for.

The way is an attribute, since those outlast selection and arithmetic and, unlike a coordinate,
conflict with no other array's. It may therefore outlast the scores too, and is checked at each use.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.values.lazy import Key, lazy_variable
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

if TYPE_CHECKING:
    from geoscan.climatology.scores import Scores

ATTRIBUTE = "typical_departure"
#: Scores that were stored as float32 still count as the same.
TOLERANCE = 1e-5

_alive: weakref.WeakSet[Origin] = weakref.WeakSet()


@dataclass(frozen=True, eq=False)
class Origin:
    """The record and the fit behind an array of scores."""

    scores: Scores
    indexes: Mapping[Hashable, pd.Index]
    units: object
    #: The root mean square departure, which also tells this fit from that of rescaled data.
    typical: str

    def departures(self, scores: xr.DataArray, region: Mapping[str, Positions]) -> Floats | None:
        """Return the departures behind a region of scores, or None if those are not this fit's."""
        dims = self.scores.variable.dims
        key = [self._positions(scores, dim, region.get(str(dim))) for dim in dims]
        if not set(scores.dims) <= set(dims) or any((at < 0).any() for at in key):
            return None
        given = scores.variable.isel(region).load().set_dims(dims).values
        try:
            expected, departures = self.scores(tuple(key)), self.scores.departures(tuple(key))
        except (OSError, RuntimeError):  # the record's file has gone since the scores were loaded
            return None
        gaps = np.isnan(given)
        if not (gaps | (np.abs(given - expected) <= TOLERANCE)).all():
            return None
        found = xr.Variable(dims, np.where(gaps, np.nan, departures))
        found = found.squeeze([dim for dim in dims if dim not in region])
        return np.asarray(found.transpose(*scores.dims).values)

    def _positions(self, scores: xr.DataArray, dim: Hashable, at: Positions | None) -> Positions:
        """Find some cells of the scores in the record: by label, or else by position; or -1."""
        index, size = self.indexes.get(dim), self.scores.variable.sizes[dim]
        if index is not None and index.is_unique and dim in scores.coords:
            labels = scores[dim].values.ravel()
            found = index.get_indexer(pd.Index(labels if at is None else labels[at]))
            if (found >= 0).all():
                return found
        if scores.sizes.get(dim, 1) != size:
            return np.array([-1])
        return np.arange(1) if at is None else at


class _Link(str):
    """The attribute's text. It keeps its origin alive, and is stored as plain text."""

    origin: Origin

    def __deepcopy__(self, memo: object) -> _Link:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def link_to(scores: Scores, array: xr.DataArray) -> dict[str, str]:
    """Return the attribute that leads back to the array whose scores these are."""
    fit, units = scores.law.fit, array.attrs.get("units")
    size = np.sqrt(np.nanmean(fit.squares / fit.freedom))
    link = _Link(f"{size:.7g} {units or ''}".strip())
    link.origin = Origin(scores, dict(array.indexes), units, str(link))
    _alive.add(link.origin)
    return {ATTRIBUTE: link}


def origins_of(array: xr.DataArray) -> list[Origin]:
    """Return where an array of scores may have come from. After a file, its text must tell."""
    text = array.attrs.get(ATTRIBUTE)
    if isinstance(text, _Link):
        return [text.origin]
    return [each for each in list(_alive) if each.typical == text] if isinstance(text, str) else []


def in_units(array: xr.DataArray) -> xr.Variable | None:
    """Return the departures in the data's own units that an array of anomalies stands for."""

    def read(origin: Origin, key: Key) -> Floats | None:
        at = {
            str(dim): np.arange(n)[k] for (dim, n), k in zip(array.sizes.items(), key, strict=True)
        }
        found = origin.departures(array, {dim: np.atleast_1d(each) for dim, each in at.items()})
        return None if found is None else found.reshape([n for a in at.values() for n in a.shape])

    def read_all(origin: Origin, key: Key) -> Floats:
        if (found := read(origin, key)) is None:
            raise InputError(
                "These anomalies were changed in part after they were taken. Drop their "
                f"attribute {ATTRIBUTE!r} to draw them as they are."
            )
        return found

    for origin in origins_of(array):
        sample = tuple(
            slice(None, None, max(n // 8, 1) if dim == origin.scores.dim else 1)
            for dim, n in array.sizes.items()
        )
        if read(origin, sample) is not None:
            sizes = {str(dim): n for dim, n in array.sizes.items()}
            variable = lazy_variable(sizes, np.float64, functools.partial(read_all, origin))
            variable.attrs["units"] = origin.units or ""
            return variable
    return None
