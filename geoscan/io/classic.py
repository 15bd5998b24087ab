"""How long a netCDF-3 file must be. The library reads what is missing as zeros."""

from __future__ import annotations

import math
from typing import Any

import netCDF4
import numpy as np


def least_size(file: netCDF4.Dataset) -> int:
    """Return the bytes that the header and the data of a netCDF-3 file take, at the least."""
    count = 8 if file.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8

    def name(text: str) -> int:
        return count + _padded(len(text.encode()))

    def attributes(holder: Any) -> int:
        size = 4 + count
        for key in holder.ncattrs():
            value = holder.getncattr(key, encoding="latin-1")
            length = len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes
            size += name(key) + 4 + count + _padded(length)
        return size

    total = 4 + count + 2 * (4 + count) + attributes(file)
    total += sum(name(dim) + count for dim in file.dimensions)
    n_records, record = 0, []
    for key, variable in file.variables.items():
        total += name(key) + count * (2 + variable.ndim) + attributes(variable) + 4 + offset
        if variable.ndim and file.dimensions[variable.dimensions[0]].isunlimited():
            n_records = variable.shape[0]
            record.append(math.prod(variable.shape[1:]) * variable.dtype.itemsize)
        else:
            total += _padded(math.prod(variable.shape) * variable.dtype.itemsize)
    return total + n_records * sum(map(_padded, record) if len(record) > 1 else record)


def _padded(size: int) -> int:
    return -(-size // 4) * 4
