"""A monitor against a reference: its alert rates, the known events, and the cost of a step.

The real records are those under GEOSCAN_TEST_DATA/fields. Each is replayed with a trend and a
recurrence of 100. `--only globe` times a new step of a simulated daily 1 degree globe, in a process
of its own, with 10 and with 30 years behind it; it needs 4 GB of scratch space.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import geoscan

from study import Study, peak_bytes

#: The file, the variable, the direction, the reference, the first year judged, and a known event.
REAL = {
    "daily heat": ("eobs_saar", "tx", "high", "30Y", "1980", ("2003-08-02", "2003-08-13")),
    "US heat": ("us_climate", "tas", "high", "30Y", "1925", ("2012-03", "2012-03")),
    "US cold": ("us_climate", "tas", "low", "30Y", "1925", ("1976-12", "1977-02")),
    "US drought": ("us_climate", "pr", "low", "30Y", "1925", ("1988-04", "1988-07")),
    "also: daily cold": ("eobs_saar", "tx", "low", "30Y", "1980", None),
    "also: daily rain": ("eobs_saar", "rr", "high", "30Y", "1980", None),
    "also: US floods": ("us_climate", "pr", "high", "30Y", "1925", ("1993-04", "1993-09")),
    "also: US Palmer index": ("us_climate", "pdsi", "low", "30Y", "1925", None),
    "also: US heat, 10 years": ("us_climate", "tas", "high", "10Y", "1925", None),
    "also: daily heat, 3 years": ("eobs_saar", "tx", "high", "3Y", "1980", None),
    "also: PM10 at stations": ("pm10_germany", "pm10", "high", "5Y", "2003", None),
}
GLOBE = {"lat": np.arange(-89.5, 90), "lon": np.arange(0.5, 360)}
LATEST = {"reference": "30Y", "trend": True}


def replay(study, name, file, variable, direction, reference, start, known):
    record = xr.open_dataset(Path(os.environ["GEOSCAN_TEST_DATA"], "fields", f"{file}.nc"))
    anomalies = {"reference": reference, "trend": True}
    past = geoscan.backtest(
        record[variable].load(),
        start=start,
        anomalies=anomalies,
        direction=direction,
        progress=False,
    )
    rate, ids = 100 * float(past.alert.mean()), set()
    if known:
        ids = set(past.outbreak.sel(time=slice(*known)).values.tolist()) - {0}
    told = f"{known[0]}: {len(ids)} event(s)" if known else ""
    met = 0.5 <= rate <= 2.5 and (bool(ids) or not known)
    study.report(met, name, past.sizes["time"], f"{rate:.2f}", past.attrs["n_outbreaks"], told)


def globe(dates, rng):
    """Weather in patches of 4 degrees with AR(1) of 0.7, a season, and some noise in each cell."""
    patches = lfilter([1], [1, -0.7], rng.standard_normal((len(dates), 45, 90)), axis=0)
    values = patches.astype(np.float32).repeat(4, 1).repeat(4, 2)
    values += 0.3 * rng.standard_normal(values.shape, np.float32)
    values += (285 + 8 * np.cos(dates.day_of_year.values / 58.1)).astype(np.float32)[:, None, None]
    return xr.DataArray(values, {"time": dates, **GLOBE}, name="t", attrs={"units": "K"})


def look(folder):
    """Poll once, and print the CPU time and the peak memory."""
    monitor = geoscan.Monitor(
        Path(folder, "state"), anomalies=LATEST, start="2021-01-01", threads=1, progress=False
    )
    began = time.process_time()
    monitor.poll(Path(folder, "in"), settle=0)
    assert monitor.scans == 1, monitor.notes
    print(json.dumps([time.process_time() - began, peak_bytes()]))


def cost(years, rng, runs):
    """Return the time and memory of the first look, and the medians of the later ones."""
    with tempfile.TemporaryDirectory() as folder:
        (inbox := Path(folder, "in")).mkdir()
        for year in range(2021 - years, 2021):
            globe(pd.date_range(f"{year}", f"{year}-12-31"), rng).to_netcdf(inbox / f"{year}.nc")
        looks = []
        for day in pd.date_range("2021", periods=1 + runs):
            globe(pd.DatetimeIndex([day]), rng).to_netcdf(inbox / f"{day:%F}.nc")
            command = [sys.executable, __file__, "look", folder]
            looks.append(
                json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            )
            for path in inbox.iterdir():  # so that none can be read again
                path.unlink()
    return np.array([looks[0], np.median(looks[1:], axis=0)]) / [1, 2**20]


def main():
    study = Study(__doc__, 5, "record", "steps", "alerts in 100", "events", "known event, or cost")
    warnings.simplefilter("ignore", geoscan.AssumptionWarning)
    for name, row, _ in study.rows(REAL):
        replay(study, name, *row)
    for name, _, rng in study.rows({"globe": None}):
        (first, short), (start, long) = (cost(years, rng, study.runs) for years in (10, 30))
        told = (
            f"a step: {short[0]:.2f} s, {short[1]:.0f} MB with 10 years; {long[0]:.2f} s, "
            f"{long[1]:.0f} MB with 30. The first look: {first[0]:.0f} s, {first[1]:.0f} MB; "
            f"{start[0]:.0f} s, {start[1]:.0f} MB"
        )
        study.report((long < 1.25 * short).all(), name, "", "", "", told)
    sys.exit(bool(study.misses))


if __name__ == "__main__":
    look(sys.argv[2]) if sys.argv[1:2] == ["look"] else main()
