"""Scan three simulated regions as a batch, from a job file; then again, which redoes nothing."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

rng = np.random.default_rng(0)
weeks = pd.date_range("2024-01-07", periods=12, freq="W")
Path("regions").mkdir(exist_ok=True)
for region in ("north", "centre", "south"):
    population = rng.integers(500, 3000, (10, 10))
    risk = np.full((12, 10, 10), 0.003)
    if region == "south":
        risk[6:10, 2:5, 4:8] *= 3
    xr.Dataset(
        {
            "cases": (("time", "y", "x"), rng.poisson(risk * population)),
            "pop": (("y", "x"), population),
        },
        {"time": weeks},
    ).to_netcdf(f"regions/{region}.nc")

Path("job.toml").write_text("""\
files = ["regions/*.nc"]
out = "found"
var = "cases"
population = "pop"
max_size = { time = "8W" }
""")

for _ in range(2):
    subprocess.run([sys.executable, "-m", "geoscan", "batch", "--job", "job.toml"], check=True)

table = pd.read_csv("found/blocks.csv")
print(table[["file", "time_start", "time_end", "relative_risk", "p_value"]].to_string(index=False))
