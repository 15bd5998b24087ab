"""Find the leukaemia cluster at Binghamton, New York, and draw the README's picture of districts.

The data ships with geoscan: Waller, Turnbull, Clark and Nasca (1994), CC0.
Writes ny_leukaemia.png in the current folder.
"""

import geoscan
from geoscan.cli.demo_data import ny_leukaemia

cases = ny_leukaemia()  # what geoscan.places makes of a table and a file of boundaries
blocks = cases.blockscan.identify(geoscan.Poisson(dispersion="estimate"), max_share=0.2, top=2)
print(blocks.blockscan.summary())

figure = cases.blockscan.plot(blocks)
figure.axes[0].set_title("Leukaemia in upstate New York, by census tract", loc="left", fontsize=11)
figure.savefig("ny_leukaemia.png", dpi=120, bbox_inches="tight")
