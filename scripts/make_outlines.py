"""Derive the maps' countries and states from Natural Earth's 1:50 million outlines.

Needs R with the packages sp and rnaturalearthdata (on Debian, r-cran-rnaturalearthdata).
Usage: python scripts/make_outlines.py geoscan/data/outlines.npz
"""

import argparse
import io
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geoscan.viz.outlines import STEP

#: Prints a line for each outer ring: whether it is a state's, its name, and its corners.
EXPORT = r"""
suppressMessages({library(sp); library(rnaturalearthdata)})
for (state in 0:1) {
  layer <- if (state) states50 else countries50
  for (k in seq_along(layer@polygons)) for (ring in layer@polygons[[k]]@Polygons) if (!ring@hole)
    cat(state, "|", layer@data$name[k], "|",
        paste(t(ring@coords), collapse = " "), "\n", sep = "")
}
"""


def _decoded(line: bytes) -> str:
    """The R package holds some names in Latin-1, and does not say which."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def main() -> None:
    """Round the rings to the file's step, and store each corner as a move from the last."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    run = subprocess.run(["Rscript", "-"], input=EXPORT.encode(), capture_output=True, check=True)
    lines = "\n".join(map(_decoded, run.stdout.splitlines()))
    table = pd.read_csv(io.StringIO(lines), sep="|", names=["state", "name", "corners"])
    rings = [np.array(text.split(), dtype=float).reshape(-1, 2) for text in table["corners"]]
    shapes = shapely.make_valid([shapely.Polygon(ring) for ring in rings], method="structure")
    parts, rows = shapely.get_parts(shapely.set_precision(shapes, STEP), return_index=True)
    kept = shapely.area(parts) > 0
    outer, table = shapely.get_exterior_ring(parts[kept]), table.iloc[rows[kept]]
    corners = np.rint(shapely.get_coordinates(outer) / STEP).astype(np.int16)
    np.savez_compressed(
        out,
        moves=np.diff(corners.T, prepend=np.int16(0)),
        lengths=shapely.get_num_coordinates(outer),
        names=table["name"].fillna("").to_numpy(dtype=str),
        is_state=table["state"].to_numpy(dtype=bool),
    )


if __name__ == "__main__":
    main()
