"""Reading ten times the input must take at most 13 times the CPU time and the memory.

python benchmarks/reading.py [--only workbook] [--runs 3]

The inputs are simulated. Each is read in a fresh process, after a tiny one of its kind has loaded
the code. The memory is the growth of that process's peak; the time is the least of the runs.
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import psutil
import pyogrio.raw
import shapely

import geoscan

from study import Study, peak_bytes

LIMIT = 13
FIRST_DAY = np.datetime64("2020-01-06")


def towns(n, rng):
    codes = [f"D{at:06}" for at in range(n)]
    return pd.DataFrame(
        {"code": codes, "lat": rng.uniform(45, 55, n), "lon": rng.uniform(5, 15, n)}
    )


def counts(geo, weeks, rng):
    """A row for each place and week."""
    days = FIRST_DAY + 7 * np.repeat(np.arange(weeks), len(geo))
    codes = np.tile(geo["code"], weeks)
    return pd.DataFrame({"code": codes, "date": days, "cases": rng.poisson(5, len(days))})


def saved(table, path, geo, **options):
    table.to_csv(path := path.with_suffix(".csv"), index=False)
    return {"table": path, "geo": geo, **options}


def long_csv(n, path, rng):
    geo = towns(min(500, n // 10), rng)
    return saved(counts(geo, n // len(geo), rng), path, geo, time="date")


def timestamps(n, path, rng):
    geo, moments = towns(100, rng), FIRST_DAY + rng.integers(0, 1400 * 86_400, n).astype("m8[s]")
    table = pd.DataFrame({"code": rng.choice(geo["code"], n), "date": moments})
    return saved(table, path, geo, place="code", time="date", freq="W")


def workbook(n, path, rng, *, stray=False):
    geo, book = towns(min(500, n // 10), rng), openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["code", "date", "cases"])
    for row in counts(geo, n // len(geo), rng).itertuples(index=False):
        sheet.append(row)
    if stray:
        sheet.append([None] * (n // 20) + [" "])
    book.save(path := path.with_suffix(".xlsx"))
    return {"table": path, "geo": geo, "time": "date"}


def many_places(n, path, rng):
    geo = towns(n, rng)
    return saved(counts(geo, 20, rng), path, geo, time="date")


def column_a_place(n, path, rng):
    geo = towns(n, rng)
    table = counts(geo, 50, rng).pivot(index="date", columns="code", values="cases")
    table = table.add_prefix("Malaria cases ").join(table.add_prefix("Malaria tests "))
    return saved(table.reset_index(), path, geo, count="Malaria cases")


def column_a_week(n, path, rng):
    geo = towns(n, rng)
    table = counts(geo, 50, rng).pivot(index="code", columns="date", values="cases")
    return saved(table.reset_index(), path, geo)


def boundaries(n, path, rng, *, suffix=".geojson", coast=False):
    """Round districts of 100 points; with ``coast``, one of them has half of all the points."""
    geo = towns(max(n // (200 if coast else 100), 2), rng)
    shapes = shapely.buffer(shapely.points(geo["lon"], geo["lat"]), 0.02, quad_segs=25)
    if coast:
        shapes[0] = shapely.Point(3, 50).buffer(1, quad_segs=n // 8)
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326"}
    drawn, codes = path.with_suffix(suffix), geo["code"].to_numpy(object)
    pyogrio.raw.write(drawn, shapely.to_wkb(shapes), [codes], ["code"], **options)
    return saved(counts(geo, 2, rng), path, drawn, time="date", freq="W")


def stored_coast(n, path, rng):
    """The places come from an array in netCDF, as they do in a monitor's later runs."""
    keywords = boundaries(n, path, rng, coast=True)
    geoscan.places(**keywords).to_netcdf(path := path.with_suffix(".nc"))
    return keywords | {"geo": None, "like": path}


#: Each job's smaller size, and what writes its input and returns the keywords of ``places``.
JOBS = {
    "rows of a CSV file": (100_000, long_csv),
    "rows with timestamps": (100_000, timestamps),
    "rows of a workbook": (20_000, workbook),
    "rows of a workbook with a stray cell": (20_000, partial(workbook, stray=True)),
    "places, by 20 weeks": (5_000, many_places),
    "places in columns of two series, 50 weeks in rows": (500, column_a_place),
    "places in rows, 50 weeks in columns": (2_000, column_a_week),
    "boundary points in GeoJSON": (100_000, boundaries),
    "boundary points, half in one coast": (100_000, partial(boundaries, coast=True)),
    "the same in a shapefile": (100_000, partial(boundaries, coast=True, suffix=".shp")),
    "the same in netCDF": (100_000, stored_coast),
}


def cost(tiny, keywords, runs):
    """Return the CPU seconds and the bytes of one reading."""
    warnings.simplefilter("ignore", UserWarning)
    geoscan.places(**tiny)
    before, seconds = psutil.Process().memory_info().rss, []
    for run in range(runs):
        began = time.process_time()
        geoscan.places(**keywords)
        seconds.append(time.process_time() - began)
        if run == 0:
            memory = peak_bytes() - before
    return min(seconds), memory


def main():
    study = Study(__doc__, 3, "more", "sizes", "seconds", "ratio", "MB", "ratio")
    for name, (size, write), rng in study.rows(JOBS):
        with tempfile.TemporaryDirectory() as folder:
            tiny, costs = write(200, Path(folder, "tiny"), rng), []
            for n in size, 10 * size:
                keywords = write(n, Path(folder, str(n)), rng)
                with multiprocessing.get_context("spawn").Pool(1) as fresh:
                    costs.append(fresh.apply(cost, (tiny, keywords, study.runs)))
        (short, little), (long, much) = costs
        study.report(
            max(long / short, much / little) <= LIMIT,
            *(name, f"{size:,} and {10 * size:,}", f"{short:.2f} and {long:.2f}"),
            *(f"{long / short:.1f}", f"{little / 1e6:.0f} and {much / 1e6:.0f}"),
            f"{much / little:.1f}",
        )
    return bool(study.misses)


if __name__ == "__main__":
    sys.exit(main())
