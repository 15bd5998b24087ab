"""Find the leukaemia cluster at Binghamton, New York, and draw the picture in the README.

The data ships with geoscan: Waller, Turnbull, Clark and Nasca (1994), CC0.
Writes ny_leukaemia.png and ny_leukaemia.html in the current folder.
"""

from importlib import resources

import matplotlib.pyplot as plt
import xarray as xr

import geoscan

data = xr.load_dataset(str(resources.files("geoscan") / "data" / "ny_leukaemia.nc"))
blocks = data.blockscan.identify("cases", geoscan.Poisson(population="population"), top=2)
print(blocks.blockscan.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(9.2, 4.0), layout="compressed")
figure.get_layout_engine().set(wspace=0.08)
data.blockscan.plot(blocks, ax=left)
left.set_title(
    "Leukaemia in upstate New York\n(dashed: not significant)", loc="left", fontsize=10.5
)
blocks.blockscan.plot_null(ax=right)
figure.savefig("ny_leukaemia.png", dpi=100, bbox_inches="tight")
data.blockscan.report(blocks, "ny_leukaemia.html")
