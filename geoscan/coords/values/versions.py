"""ERA5's ``expver``, which splits one record into its final and its preliminary steps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from geoscan.coords.values.lazy import Key, described_like, lazy_variable
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.wording import label_text

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

VERSION = "expver"
#: Best first: ERA5.1, which corrects 2000 to 2006; the final ERA5; and the preliminary ERA5T.
RANKS = {"51": 0, "1": 1, "5": 2}
SUFFIXED = re.compile(r"(.+)_(0051|0001|0005)")


def is_era5(labels: ArrayLike) -> bool:
    """Whether these are versions of ERA5. Others are experiments, and stay apart."""
    return None not in _ranks(labels)


def is_preliminary(labels: ArrayLike) -> NDArray[np.bool_]:
    """For each label, whether it is ERA5T."""
    return np.array([rank == RANKS["5"] for rank in _ranks(labels)])


def one_version(data: Labelled) -> Labelled:
    """Merge the versions, lazily: each cell has its value from the best version that has one.

    They may lie along a dim, or in variables such as ``t2m_0001`` and ``t2m_0005``.
    """
    if isinstance(data, xr.Dataset):
        data = _without_suffixes(data)
        if VERSION in data.data_vars and data[VERSION].ndim < 2 and is_era5(data[VERSION].values):
            data = data.set_coords(VERSION)
    if VERSION not in data.dims:
        return data
    # A dim without labels is in the order of the download: final, then preliminary.
    labelled = VERSION in data.coords
    if labelled and not is_era5(data[VERSION].values):
        return data
    if data.sizes[VERSION] == 1:
        return data.isel({VERSION: 0})
    order = np.argsort(_ranks(data[VERSION].values)) if labelled else range(data.sizes[VERSION])

    def merged(name: object, variable: xr.Variable) -> xr.Variable:
        return _merged(name, [variable.isel({VERSION: k}) for k in order])

    def split(variables: Any) -> dict[Any, xr.Variable]:
        return {
            name: merged(name, each.variable)
            for name, each in variables.items()
            if VERSION in each.dims and name != VERSION and each.dtype.kind in "iuf"
        }

    first = data.isel({VERSION: order[0]}, drop=True).assign_coords(split(data.coords))
    if isinstance(first, xr.Dataset):
        return first.assign(split(data.data_vars))
    values = merged(data.name, data.variable)
    array = xr.DataArray(values, first.coords, name=data.name)
    array.encoding = values.encoding
    return array


def _ranks(labels: ArrayLike) -> list[Any]:
    return [RANKS.get(label_text(label).strip().lstrip("0")) for label in np.ravel(labels)]


def _without_suffixes(dataset: xr.Dataset) -> xr.Dataset:
    found: dict[str, list[str]] = {}
    for match in filter(None, (SUFFIXED.fullmatch(str(name)) for name in dataset.data_vars)):
        found.setdefault(match[1], []).append(match[0])
    numbered = {str(name)[:-5] for name in dataset.data_vars if str(name).endswith("_0002")}
    for stem, names in found.items():
        names.sort(key=lambda name: _ranks(name[-4:]))
        versions = [dataset.variables[name] for name in names]
        alike = len({(each.dims, each.shape) for each in versions}) == 1
        if len(names) > 1 and alike and stem not in {*numbered, *dataset.variables}:
            dataset = dataset.drop_vars(names).assign({stem: _merged(stem, versions)})
    return dataset


def _merged(name: object, versions: Sequence[xr.Variable]) -> xr.Variable:
    versions = [with_gaps(each, f"Variable {name!r}") for each in versions]
    dtype = np.result_type(*(each.dtype for each in versions))
    merged = lazy_variable(versions[0].sizes, dtype, partial(_read_best, versions))
    return described_like(merged, versions[0], also=("cell_measures", "source"))


def _read_best(versions: Sequence[xr.Variable], key: Key) -> NDArray[Any]:
    """Read the versions in turn while gaps remain."""
    values: NDArray[Any] = versions[0][key].values
    for version in versions[1:]:
        if (gaps := np.isnan(values)).any():
            values = np.where(gaps, version[key].values, values)
    return values
