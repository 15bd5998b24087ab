"""The data of the two demos."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from geoscan.tables.places import places

#: A tract's id starts with its county's code. Tracts that the source leaves unnamed take these.
COUNTIES = {
    "36007": "Broome",
    "36011": "Cayuga",
    "36017": "Chenango",
    "36023": "Cortland",
    "36053": "Madison",
    "36067": "Onondaga",
    "36107": "Tioga",
    "36109": "Tompkins",
}
#: The source cuts names off, as in "Remainder of Union to".
CUT_SHORT = r" (?:t|to|tow)$"
#: Where and when the simulated heatwave is, and how many degrees it adds: 2.7 standard
#: deviations of the weather, which single cells reach by chance and a whole block does not.
HEATWAVE = {"time": slice("2018-07-16", "2018-08-06"), "lat": slice(45, 50), "lon": slice(0, 8)}
WARMING = 4.0


def ny_leukaemia() -> xr.DataArray:
    """Return leukaemia cases in 281 census tracts, with their populations and boundaries."""
    with resources.as_file(resources.files("geoscan") / "data" / "tracts.geojson") as boundaries:
        with (resources.files("geoscan") / "data" / "tracts.csv").open() as file:
            tracts = pd.read_csv(file, dtype={"AREAKEY": str}).drop(columns=["id", "X", "Y"])
        county = tracts["AREAKEY"].str[:5].map(COUNTIES) + " County"
        tracts["AREANAME"] = (
            tracts["AREANAME"].fillna(county).str.replace(CUT_SHORT, "", regex=True)
        )
        cases = places(
            tracts, "AREAKEY", count="TRACTCAS", geo=boundaries, name="AREANAME", population="POP8"
        )
    return cases.assign_attrs(
        long_name="leukaemia cases",
        title="Leukaemia in upstate New York",
        source="Waller, Turnbull, Clark and Nasca (1994), through the R package spData; CC0.",
    )


def simulated_heatwave() -> xr.DataArray:
    """Return ten years of simulated weekly temperatures: seasons, weather and one heatwave."""
    time = pd.date_range("2011-01-03", "2020-12-28", freq="7D")
    lat, lon = np.arange(40.5, 56), np.arange(-7.5, 19)
    noise = np.random.default_rng(0).normal(size=(len(time), len(lat) + 8, len(lon) + 8))
    weather = scipy.ndimage.gaussian_filter(noise, (0.5, 1.2, 1.2), mode="wrap")[:, 4:-4, 4:-4]
    summer = -np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 20) / 365.25)
    climatology = 8 * summer[:, None, None] + 40 - 0.6 * lat[:, None]
    field = xr.DataArray(
        climatology + 1.5 * weather / weather.std(),
        {"time": ("time", time, {"step": "7D"}), "lat": lat, "lon": lon},
        name="temperature",
        attrs={
            "long_name": "simulated temperature",
            "units": "degC",
            "title": "Simulated weekly temperature over western Europe",
            "source": "simulated by geoscan; these are not observations.",
        },
    )
    field.loc[HEATWAVE] += WARMING
    return field
