"""The per-cell arrays of a model, from what the user wrote to what the engine reads."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.align import align
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.time.periods import reference_steps, strata_codes
from geoscan.coords.wording import label_text
from geoscan.errors import InputError, unknown_choice
from geoscan.models import MODELS, Model


def as_model(model: object) -> Model | str:
    """Check the ``model`` argument: a model, the name of one, or ``"auto"``."""
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"model is the class {model.__name__}. Call it: {model.__name__}().")
    if not isinstance(model, str):
        raise InputError(
            f"model is of type {type(model).__name__}. Pass a model such as geoscan.Poisson(), "
            f"or one of: auto, {', '.join(MODELS)}."
        )
    if model != "auto" and model not in MODELS:
        raise unknown_choice("model", model, ["auto", *MODELS])
    return model


def look_up(holder: xr.Dataset | xr.DataArray, name: object, what: str) -> xr.DataArray:
    """Return a variable of a Dataset or a coordinate of a DataArray."""
    if not isinstance(name, str):
        raise InputError(
            f"The {what} must be given by name, not as {type(name).__name__}. For example: "
            "ds.blockscan.identify('cases', model)."
        )
    if isinstance(holder, xr.Dataset):
        if name not in holder.variables:
            raise unknown_choice(what, name, holder.data_vars)
    elif name not in holder.coords:
        raise InputError(
            f"The {what} {name!r} is not a coordinate of the array. Pass the array itself, or "
            "scan the Dataset that holds both: ds.blockscan.identify('variable', model)."
        )
    return holder[name]


def with_named_arrays(model: Model | str, holder: xr.Dataset | xr.DataArray) -> Model | str:
    """Replace each array that the model gives by name with the array of that name."""
    if isinstance(model, str):
        return model
    found = {
        field: look_up(holder, value, f"{field} variable")
        for field, value in _arrays(model).items()
        if isinstance(value, str)
    }
    for field in model.declared("timed"):
        name = getattr(model, field)
        if isinstance(holder, xr.Dataset) and isinstance(name, str) and name in holder.data_vars:
            found[field] = holder[name]
    return _replace(model, found)


def aligned_arrays(
    model: Model | str, data: xr.DataArray, layout: Layout
) -> dict[str, xr.Variable]:
    """Return each array that the model sets, lined up with the data."""
    named = with_named_arrays(model, data)
    if isinstance(named, str):
        return {}
    time = None if layout.time is None else layout.time.name
    return {
        field: align(value, data, field, time if field == "population" else None)
        for field, value in _arrays(named).items()
    }


def for_each_scan(
    model: Model | str, data: xr.DataArray, layout: Layout
) -> Callable[[Selection], Model | str]:
    """Return what gives the model of one scan: its arrays as Sources, its periods as steps."""
    if isinstance(model, str):
        return lambda selection: model
    arrays = aligned_arrays(model, data, layout)
    timed = {
        field: strata_codes(value, data, layout)
        if kind == "strata"
        else reference_steps(value, layout)
        for field, kind in model.declared("timed").items()
        if (value := getattr(model, field)) is not None
    }

    def part(variable: xr.Variable, selection: Selection) -> object:
        if set(variable.dims).isdisjoint(layout.dims):
            return float(variable.isel(selection, missing_dims="ignore").values)
        return layout.source(variable, selection)

    return lambda at: _replace(model, timed | {name: part(v, at) for name, v in arrays.items()})


def describe(model: Model | str) -> dict[str, object]:
    """Return the model's settings for the record; an array appears as its name or shape."""
    if isinstance(model, str):
        return {}
    return {field.name: _brief(getattr(model, field.name)) for field in dataclasses.fields(model)}


def _brief(value: Any) -> object:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, slice):
        value = (value.start, value.stop)
    if isinstance(value, tuple) and len(value) == 2:
        return [_brief(end) for end in value]
    if isinstance(value, np.datetime64) or hasattr(value, "timetuple"):
        return label_text(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Mapping):
        return {str(key): _brief(item) for key, item in value.items()}
    if isinstance(value, xr.DataArray) and value.name is not None:
        return str(value.name)
    return f"<array of shape {np.shape(value)}>"


def _arrays(model: Model) -> dict[str, object]:
    values = {field: getattr(model, field) for field in model.declared("per_cell")}
    return {field: value for field, value in values.items() if value is not None}


def _replace(model: Model, fields: dict[str, Any]) -> Model:
    return dataclasses.replace(model, **fields) if fields else model
