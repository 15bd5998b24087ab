"""Coastlines, from the Natural Earth files that cartopy already has. Nothing is downloaded."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from geoscan.fields.source import Floats


def coastlines(span: float) -> list[Floats]:
    """Return lines of (longitude, latitude) fit for a map this many degrees wide, if any."""
    scales = ("110m", "50m", "10m") if span > 60 else ("50m", "10m", "110m")
    try:
        import cartopy

        for scale in ("10m", "50m") if span < 10 else scales:
            for key in ("pre_existing_data_dir", "data_dir"):
                folder = Path(cartopy.config[key], "shapefiles", "natural_earth", "physical")
                if (path := folder / f"ne_{scale}_coastline.shp").is_file():
                    return _read(path)
    except Exception:  # a missing or broken cartopy, or a damaged file, must not cost the plot
        return []
    return []


@functools.lru_cache(maxsize=3)
def _read(path: Path) -> list[Floats]:
    from cartopy.io.shapereader import Reader

    return [
        np.asarray(line.coords)
        for shape in Reader(str(path)).geometries()
        for line in getattr(shape, "geoms", [shape])
    ]
