"""The catalogue of events: known events, drifting discs, return periods, and streaming.

Known events are those of fields/events.csv in GEOSCAN_TEST_DATA, which are model-labelled. One is
found if a listed box has a similarity of 0.4 with it, counting valid cells, in a list of one event
for each five years of the record and at least five. Maps are thinned to at most 64 cells a side,
and scores are anomalies(trend=True). If ocetrac is installed (the bench extra), it tracks the same
scores above their 90th percentile, with radii of 1 and 2 cells and no least area. Its objects are
ranked by volume, and count by their box or by their own shape, whichever is the more alike.

A disc of height 3 grows, drifts by three radii and fades over 10 steps of a twin (see twins.py).
Its radius peaks at a sixth of the map's shorter side. Its similarity is the best among the
footprints of the first 15 events, or in a quarter of the runs of the first 5 blocks of identify. It
is listed if that is 0.4 or more.

Return periods are tried on twins with no event: a twin of Y years should hold 4 events with a
period of Y / 4 or more, and one of Y.
"""

import contextlib
import copy
import functools
import importlib.util
import io
import math
import os
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import geoscan

from study import Study
from twins import shared, twin_of

TWINS = ("sst_pacific", "ersst", "ipsl_diff", "pcm_ensemble", "gpcp_australia")
DISC_STEPS, DISC_HEIGHT = 10, 3
SURROGATES = 19


def catalogued(scores, direction, top):
    events = scores.blockscan.events(direction, top=top, n_sim=0)
    return [scores.blockscan.mask(events.isel(block=[k])) for k in events.block.values]


def tracked(scores, direction, top, radius):
    import ocetrac

    signed = scores * (1 if direction == "high" else -1)
    ydim, xdim = scores.dims[1:]
    sea = scores.notnull().any("time")
    options = {"radius": radius, "min_area_cells": 1, "xdim": xdim, "ydim": ydim}
    with contextlib.redirect_stdout(io.StringIO()):
        labels = ocetrac.Tracker(signed.where(signed > 1.28), sea, **options).run()
    labels = np.nan_to_num(labels.values).astype(int)
    shapes = [labels == 1 + k for k in np.argsort(-np.bincount(labels.ravel())[1:])[:top]]
    boxes = [np.zeros_like(shape) for shape in shapes]
    for shape, box in zip(shapes, boxes, strict=True):
        box[ndimage.find_objects(shape.astype(int))[0]] = True
    return shapes + boxes


def known_events(study):
    found, missed = known_to(catalogued)
    study.report(len(missed) <= 5, "known events", found, "; ".join(missed))
    for radius in (1, 2) * bool(importlib.util.find_spec("ocetrac")):
        found, theirs = known_to(functools.partial(tracked, radius=radius))
        study.report(len(missed) < len(theirs), f"ocetrac, radius {radius}", found, "")


def known_to(listing):
    table = pd.read_csv(Path(os.environ["GEOSCAN_TEST_DATA"]) / "fields" / "events.csv")
    missed = []
    for (name, variable, direction), rows in table.groupby(["file", "variable", "direction"]):
        field = shared(name, variable)
        thin = {d: slice(None, None, -(-n // 64)) for d, n in field.sizes.items() if d != "time"}
        scores = field.isel(thin).blockscan.anomalies(trend=True)
        years = np.ptp(scores.time.values) / np.timedelta64(1, "D") / 365.25
        valid = scores.notnull()
        boxes = [valid & box for box in listing(scores, direction, max(5, int(years / 5)))]
        for row in rows.itertuples():
            days = scores.time.dt.floor("D")
            known = valid & (days >= np.datetime64(row.start)) & (days <= np.datetime64(row.end))
            if not math.isnan(row.south):
                lat, lon = (scores[d] for k in ("lat", "lon") for d in scores.dims if k in d)
                known &= (lat >= row.south) & (lat <= row.north)
                known &= (lon % 360 >= row.west) & (lon % 360 <= row.east)
            if max(geoscan.similarity(known.values, box.values) for box in boxes) < 0.4:
                missed.append(row.event)
    return f"{len(table) - len(missed)} of {len(table)}", missed


def disc(twin, rng):
    """Mark the valid cells of a disc, anywhere that four fifths of its cells are valid."""
    steps, *sides = twin.field.shape
    radius, (y, x) = min(sides) / 6, np.indices(sides)
    phase = np.arange(1, DISC_STEPS + 1)[:, None, None] / (DISC_STEPS + 1)
    while True:
        centre, angle = rng.uniform(radius, np.subtract(sides, radius)), rng.uniform(0, 2 * np.pi)
        way = 3 * radius * (phase - phase.mean()) / np.ptp(phase)
        far = np.hypot(y - centre[0] - way * np.sin(angle), x - centre[1] - way * np.cos(angle))
        round_ = far <= radius * np.sin(np.pi * phase)
        if (inside := round_ & twin.valid.reshape(sides)).sum() >= 0.8 * round_.sum():
            before = rng.integers(steps - DISC_STEPS + 1)
            return np.pad(inside, ((before, steps - DISC_STEPS - before), (0, 0), (0, 0)))


def with_disc(twin, inside):
    """The same twin, with the disc added to its scores before they become values."""
    raised, added = copy.copy(twin), DISC_HEIGHT * inside.reshape(len(inside), -1)[:, twin.valid]
    raised.distribution = SimpleNamespace(values=lambda z: twin.distribution.values(z + added))
    return raised


def likeness(scores, result, inside):
    each = (result.isel(block=[k]) for k in result.block.values)
    masks = (scores.blockscan.mask(one, footprint=True).values for one in each)
    return max(geoscan.similarity(inside, mask) for mask in masks)


def discs(study):
    means = []
    for name, field, rng in study.rows({f"disc, {name}": name for name in TWINS}):
        twin, found, tested = twin_of(field), [], []
        for run in range(study.runs):
            inside = disc(twin, rng)
            scores = with_disc(twin, inside).draw(rng)[0].blockscan.anomalies(trend=True)
            events = scores.blockscan.events(top=15, n_sim=0, threads=study.threads)
            found.append(likeness(scores, events, inside))
            if run % 4 == 0:
                blocks = study.identify(scores, "auto", top=5, max_blocks=5, n_sim=0)
                tested.append(likeness(scores, blocks, inside))
        means.append(np.mean(found))
        notes = f"listed in {np.mean(np.array(found) >= 0.4):.0%}; identify {np.mean(tested):.2f}"
        study.report(means[-1] >= 0.8, name, means[-1], notes)
    if len(means) == len(TWINS):
        study.report(np.mean(means) >= 0.8, "disc, all five", np.mean(means), "")


def return_periods(study):
    fields = (*TWINS, "eobs_saar tx", "eobs_saar rr")
    for name, field, rng in study.rows({f"return periods, {name}": name for name in fields}):
        twin, counts = twin_of(field), np.zeros(2)
        steps = twin.field.time.values
        days = pd.Timedelta(steps[-1] - steps[0]).days * len(steps) / (len(steps) - 1)
        for seed in range(2 * study.runs):
            scores = twin.draw(rng)[0].blockscan.anomalies(trend=True)
            events = scores.blockscan.events(top=15, n_sim=SURROGATES, seed=seed, threads=1)
            counts += (events.return_period.values[:, None] >= days / 365.25 / np.r_[4, 1]).sum(0)
        ratios = counts / (2 * study.runs) / [4, 1]
        met = (np.abs(np.log(ratios)) <= math.log(1.5)).all()
        study.report(met, name, f"{ratios[0]:.2f}, {ratios[1]:.2f}", "as often as stated")


def streaming(study):
    """Thirty simulated years of a daily 45 x 90 globe, 177 MB as float32, within 32 MB."""
    rng, coords = np.random.default_rng(0), {"lat": np.r_[-88:90:4], "lon": np.r_[0:360:4]}
    options = {"n_sim": 2, "threads": 1}
    with tempfile.TemporaryDirectory() as folder:
        for year in range(1991, 2021):
            time = pd.date_range(str(year), f"{year}-12-31")
            values = 280 + rng.standard_normal((len(time), 45, 90), dtype=np.float32)
            array = xr.DataArray(values, {"time": time, **coords}, attrs={"units": "K"}, name="t")
            array.to_netcdf(Path(folder) / f"{year}.nc")
        scores = geoscan.open_files(Path(folder) / "*.nc", "t").blockscan.anomalies()
        tracemalloc.start()
        streamed = scores.blockscan.events(memory="32MB", **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        same = streamed.identical(scores.load().blockscan.events(**options))
    study.report(same, "streaming", f"peak {peak / 1e6:.0f} MB", f"identical: {same}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", geoscan.AssumptionWarning)
    study = Study(__doc__, 20, "study", "result", "notes")
    for _, part, _ in study.rows({"known events": known_events, "streaming": streaming}):
        part(study)
    discs(study)
    return_periods(study)
    sys.exit(study.misses > 0)
