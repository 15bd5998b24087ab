"""Find the El Niño of 2015-16, and draw docs/el_nino.png and docs/sea_events.png.

Usage: python el_nino.py FILE, where FILE holds ``sst`` of NOAA's ERSST v5, monthly. The pictures
are of January 2010 to August 2020, from 60 S to 64 N. They are written in the current folder.
"""

import sys

import xarray as xr

import geoscan  # noqa: F401

sst = xr.load_dataset(sys.argv[1])["sst"]
scores = sst.blockscan.anomalies()
events = scores.blockscan.events()
print(events.blockscan.summary())
scores.blockscan.plot(events.sel(block=0)).savefig("el_nino.png", bbox_inches="tight")

scores = sst.blockscan.anomalies(trend=True)
scores.blockscan.plot(scores.blockscan.events(direction="both")).savefig("sea_events.png", dpi=60)
