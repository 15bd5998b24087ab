"""How an array holds a network: each place's node, in a coordinate whose attribute has the links.

So any selection of the places keeps the routes that pass through the others.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.wording import label_text
from geoscan.core.network import Network, Routes
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

NODE = "network_node"
VERSION = 1


def network_attributes(
    nodes: Sequence[str], ends: Positions, lengths: Floats, units: str
) -> dict[str, str]:
    """Describe a network, whose links' ends are numbers of nodes."""
    links = {"nodes": list(nodes), "ends": ends.ravel().tolist(), "lengths": lengths.tolist()}
    text = json.dumps({"version": VERSION, **links}, separators=(",", ":"))
    return {"links": text} | ({"length_units": units} if units else {})


def routes_of(coordinate: xr.Variable) -> Routes:
    """Return the routes between the places, as they are stored."""
    try:
        nodes, network = _read(coordinate.attrs["links"])
        at = [nodes.get_loc(label_text(label)) for label in coordinate.values]
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"The coordinate {NODE!r} does not fit the network in its attribute 'links', or has "
            "lost that. Read the table again with network= (--network), or drop the coordinate."
        ) from error
    return Routes(network, network.vertex_of[at])


@functools.lru_cache(maxsize=2)
def _read(text: str) -> tuple[pd.Index[str], Network]:
    held = json.loads(text)
    if held["version"] != VERSION:
        raise ValueError(held["version"])
    ends, lengths = np.array(held["ends"], np.intp), np.array(held["lengths"], np.float64)
    return pd.Index(held["nodes"]), Network(ends.reshape(-1, 2), lengths, len(held["nodes"]))
