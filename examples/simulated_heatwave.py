"""Find a heatwave in simulated weekly temperatures, and draw the README's picture of a grid.

Writes simulated_heatwave.png in the current folder.
"""

from geoscan.cli.demo_data import simulated_heatwave

anomalies = simulated_heatwave().blockscan.anomalies()
blocks = anomalies.blockscan.identify(n_sim=199)
print(blocks.blockscan.summary())

anomalies.blockscan.plot(blocks).savefig("simulated_heatwave.png", dpi=100, bbox_inches="tight")
