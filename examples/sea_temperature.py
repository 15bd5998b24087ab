"""Rank warm and cold spells of the equatorial Pacific, 2006 to 2010.

The data is the Met Office's OSTIA analysis (Open Government Licence): pip install iris-sample-data.
Shared noise ranks spells by how coherent they are, and the cold one of 2007/08 comes first. The
scan warns that its p-values do not hold on so uneven a field; for those, leave the model out.
Writes sea_temperature.png and sea_temperature.html in the current folder.
"""

import iris_sample_data
import xarray as xr

import geoscan

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
pacific = ostia["surface_temperature"].sel(longitude=slice(120, 290))
coarse = pacific.coarsen(latitude=3, longitude=4, boundary="trim").mean()

anomalies = coarse.blockscan.anomalies()
blocks = anomalies.blockscan.identify(
    geoscan.Gaussian(correlation="shared"),
    direction="both",
    min_size={"time": 3, "longitude": "30deg"},
    top=2,
    n_sim=199,
)
print(blocks.blockscan.summary())

anomalies.blockscan.plot(blocks).savefig("sea_temperature.png")
anomalies.blockscan.report(blocks, "sea_temperature.html")
