"""Apply the CF conventions to a file's raw variables, including what xarray leaves out."""

from __future__ import annotations

import warnings

import xarray as xr

from geoscan.coords.roles import reference_attr
from geoscan.coords.time.encoded import as_dates, is_encoded
from geoscan.coords.values.arrays import text_array
from geoscan.coords.values.markers import numbers_in
from geoscan.io import hierarchy

NUMERIC_ATTRS = ("scale_factor", "add_offset", "missing_value")
TIME_ATTRS = ("units", "calendar", "month_lengths", "leap_year")
#: The attributes of CF's geometries (section 7.5).
GEOMETRY = ("geometry", "node_coordinates", "node_count", "part_node_count", "interior_ring")
#: Attributes that name other variables, none of which is data to scan.
REFERENCES = (*hierarchy.REFERENCES, "formula_terms", *GEOMETRY)


def decode(raw: xr.Dataset) -> xr.Dataset:
    """Unpack, mask and date a Dataset that was opened with ``decode_cf=False``, lazily."""
    raw = unpadded(raw)
    variables = {str(name): variable for name, variable in raw.variables.items()}
    named: set[str] = set()
    for name, variable in variables.items():
        for key in NUMERIC_ATTRS:
            if isinstance(variable.attrs.get(key), str) and variable.dtype.kind in "iuf":
                numbers = numbers_in(variable.attrs.pop(key))
                if numbers.size:
                    variable.attrs[key] = numbers.astype(float).squeeze()[()]
                elif key != "missing_value":
                    raise ValueError(f"the {key} of {name!r} is no number")
        for key in variable.attrs.keys() & REFERENCES:
            named |= set(_variables_named(variable, key)) - {name}
            variable.encoding[key] = str(variable.attrs.pop(key))
    raw = raw.assign(_dated(variables, named | set(map(str, raw.dims))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # a second fill value is in order
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    dataset = dataset.set_coords(sorted(named & variables.keys()))
    for variable in dataset.coords.variables.values():
        if variable.dtype.kind == "O":
            variable.load()
    return dataset


def unpadded(raw: xr.Dataset) -> xr.Dataset:
    """Return a copy whose long texts xarray will not pad, as it decodes, to the longest."""
    raw = raw.copy()
    for variable in raw.variables.values():
        padded = variable.dtype.kind == "O" and variable.encoding.get("dtype") is str
        if padded and text_array(variable.load().values).dtype.kind == "O":
            del variable.encoding["dtype"]
    return raw


def _variables_named(variable: xr.Variable, key: str) -> list[str]:
    if key in ("cell_measures", "formula_terms"):  # "area: cell_area"
        return [word for word in str(variable.attrs[key]).split() if not word.endswith(":")]
    return reference_attr(variable, key)


def _dated(variables: dict[str, xr.Variable], coordinates: set[str]) -> dict[str, xr.Variable]:
    """Decode the times. One that cannot be is an error only if it labels a dim."""
    for variable in variables.values():
        names = reference_attr(variable, "bounds") + reference_attr(variable, "climatology")
        for bounds in (variables[name] for name in names if name in variables):
            if is_encoded(variable) and not is_encoded(bounds):
                bounds.attrs |= {k: v for k, v in variable.attrs.items() if k in TIME_ATTRS}
            elif "calendar" in variable.attrs:
                bounds.attrs.setdefault("calendar", variable.attrs["calendar"])
    found = {}
    for name, variable in variables.items():
        if not is_encoded(variable) or (variable.ndim > 1 and name not in coordinates):
            continue
        try:
            decoded = as_dates(variable)
        except (ValueError, OverflowError) as error:
            if variable.dims == (name,):
                raise ValueError(f"in {name!r}, {error}") from error
            continue
        if decoded is not None:
            decoded.encoding |= {k: v for k, v in variable.encoding.items() if k in REFERENCES}
            found[name] = decoded
    return found
