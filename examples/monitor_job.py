"""Watch a folder as simulated daily counts arrive. An outbreak begins on the eleventh day."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geoscan

rng = np.random.default_rng(0)
usual = rng.uniform(2, 6, (10, 10))
folder = Path(tempfile.mkdtemp(prefix="monitor-", dir="."))
incoming = folder / "incoming"
incoming.mkdir()
model = geoscan.Poisson(expected="usual")
monitor = geoscan.Monitor(folder / "state", "cases", model, window=7, recurrence=100)

for number, day in enumerate(pd.date_range("2024-03-01", periods=14)):
    mean = usual.copy()
    if number >= 10:
        mean[2:5, 6:9] *= 2.5
    xr.Dataset(
        {"cases": (("y", "x"), rng.poisson(mean)), "usual": (("y", "x"), usual)}, {"time": day}
    ).to_netcdf(incoming / f"{day:%Y-%m-%d}.nc")
    for alert in monitor.poll(incoming, settle=0):
        print(
            f"{alert['time']}: outbreak {alert['outbreak']} ({alert['status']}) since "
            f"{alert['time_start']}, {alert['observed']:.0f} cases against {alert['expected']:.0f}"
        )

print(f"The alerts are in {folder.name}/state/alerts.jsonl")
