"""From a table of cases to an array."""

import os
from pathlib import Path

from geoscan.errors import InputError

RASTER_SUFFIXES = (".nc", ".nc4", ".zarr", ".tif", ".tiff")


class NoRowsError(InputError):
    """A table of cases has a header and no rows."""


def is_raster(population: object) -> bool:
    """Whether a population is an array or a raster file's name, not the name of a column."""
    if isinstance(population, str | os.PathLike):
        return Path(population).suffix.lower() in RASTER_SUFFIXES
    return hasattr(population, "dims") and hasattr(population, "variable")
