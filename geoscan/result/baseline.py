"""The values that a scan observed and expected in each cell, from the scan's own model."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoscan.coords.layout import Layout, Selection
from geoscan.coords.settings import (
    aligned_arrays,
    as_model,
    for_engine,
    with_named_arrays,
    with_time_steps,
)
from geoscan.core.field import Field
from geoscan.core.source import Floats, Source, derive
from geoscan.errors import InputError
from geoscan.models import MODELS, Model
from geoscan.models.context import Context


@dataclass(frozen=True)
class Baseline:
    """A fitted field, served in the cells of the data even where the model bins them."""

    field: Field
    data: Source
    sides: tuple[int, ...]

    @classmethod
    def fit(
        cls, array: xr.DataArray, model: Model, layout: Layout, selection: Selection
    ) -> Baseline:
        """Fit the model to one scan, reading the data in slabs."""
        # The noise does not change what is expected, but local noise takes each cell's own mean.
        plain = {k: v for k, v in model.declared("plain").items() if getattr(model, k) != "local"}
        model = dataclasses.replace(model, **plain)
        arrays = aligned_arrays(model, array, layout)
        ready = for_engine(with_time_steps(model, array, layout), arrays, layout, selection)
        assert isinstance(ready, Model)
        data, grid = layout.source(array.variable, selection), layout.grid()
        # The search for signals serves only the assumption checks, which the result already holds.
        context = Context(grid, lambda field, grid, least: iter(()), in_memory=False)
        return cls(ready.fit(data, context), data, ready.bin_sides(grid))

    @property
    def observed(self) -> Source:
        """What the scan summed, NaN at the cells that it left out."""
        if self.field.cells is not None:
            return self._unbinned(self.field.observed, self.field.cells)
        return derive(_where_valid, self.field.observed, self.field.mass.source)

    def expected(self, rate: float) -> Source:
        """What the model expects of each cell at this rate."""
        expected = self.field.expected(rate)
        return expected if self.field.cells is None else self._unbinned(expected, self.field.cells)

    def _unbinned(self, sums: Source, cells: Source) -> Source:
        means = derive(lambda total, n: total / np.maximum(n, 1), sums, cells)
        lead, *rest = (np.arange(n) // k for n, k in zip(self.data.shape, self.sides, strict=True))

        def read(start: int, stop: int) -> Floats:
            bins = means.read(int(lead[start]), int(lead[stop - 1]) + 1)
            spread = bins[np.ix_(lead[start:stop] - lead[start], *rest)]
            return np.where(np.isnan(self.data.read(start, stop)), np.nan, spread)

        return Source(self.data.shape, read)


def _where_valid(values: Floats, mass: Floats) -> Floats:
    return np.where(mass > 0, values, np.nan)


def model_of(
    blocks: xr.Dataset, holder: xr.DataArray | xr.Dataset, given: Model | str | None
) -> Model | None:
    """Return the scan's model: the one given, or else one rebuilt from the result, if it can be."""
    model = _given_or_rebuilt(blocks, holder, given)
    if model is None or str(blocks.attrs.get("noise")) != "local":
        return model
    return dataclasses.replace(model, **model.declared("plain") | {"correlation": "local"})


def _given_or_rebuilt(
    blocks: xr.Dataset, holder: xr.DataArray | xr.Dataset, given: Model | str | None
) -> Model | None:
    name = blocks.attrs["model"]
    model = with_named_arrays("auto" if given is None else as_model(given), holder)
    if (called := model if isinstance(model, str) else model.name) not in ("auto", name):
        raise InputError(
            f"The blocks come from the {name} model, not the {called} model. Pass the model of "
            "the scan, or leave model out."
        )
    if isinstance(model, Model):
        return model
    kind = MODELS[name]
    settings = json.loads(blocks.attrs["model_options"])
    settings = {key: value for key, value in settings.items() if key not in kind.declared("plain")}
    at_hand = holder.variables if isinstance(holder, xr.Dataset) else holder.coords
    # An array derived from the data, such as its mean over time, inherits the data's name.
    known = set(at_hand) - {blocks.attrs.get("variable")}
    known |= {"weekday", "month"} if "strata" in settings else set()
    for value in (settings.get(key) for key in kind.nameable()):
        if not isinstance(value, int | float | None) and str(value) not in known:
            return None
    rebuilt = with_named_arrays(kind(**settings), holder)
    return rebuilt if isinstance(rebuilt, Model) else None
