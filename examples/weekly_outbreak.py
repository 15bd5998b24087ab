"""Go from a simulated list of cases to a report and a GIS layer.

Writes outbreak.html and outbreak.geojson in the current folder.
"""

import numpy as np
import pandas as pd

import geoscan

rng = np.random.default_rng(0)


def simulate(count, days, lat, lon):
    """Scatter cases evenly over some days of 2024 and a box."""
    dates = np.datetime64("2024-01-01") + rng.integers(*days, count).astype("m8[D]")
    return pd.DataFrame(
        {"date": dates, "lat": rng.uniform(*lat, count), "lon": rng.uniform(*lon, count)}
    )


usual = simulate(3000, days=(0, 182), lat=(41, 46), lon=(9, 15))
outbreak = simulate(70, days=(140, 161), lat=(42, 43), lon=(12, 13.5))

cases = geoscan.grid(pd.concat([usual, outbreak]), time="date", cell=0.5, freq="W")
cases.attrs["title"] = "Simulated weekly cases"
blocks = cases.blockscan.identify(geoscan.Permutation(), max_size={"time": "56D"})
print(blocks.blockscan.summary())

cases.blockscan.report(blocks, "outbreak.html")
blocks.blockscan.to_geojson("outbreak.geojson")
