"""The CF attributes of the variables that a table becomes."""

from geoscan.coords.network import NODE

AXES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
    "y": {"standard_name": "projection_y_coordinate", "axis": "Y"},
    "x": {"standard_name": "projection_x_coordinate", "axis": "X"},
}
#: What may be known of a place.
FACTS = {
    "name": {"long_name": "name of the place"},
    **{kind: {k: v for k, v in attrs.items() if k != "axis"} for kind, attrs in AXES.items()},
    "boundary": {"long_name": "boundary, as WKT in WGS 84 longitude and latitude"},
    "area_km2": {"long_name": "area", "units": "km2"},
    NODE: {"long_name": "node of the place in the network"},
}
LONG_NAMES = {
    "cases": "number of cases",
    "controls": "number of controls",
    "trials": "number of trials",
    "expected": "expected number of cases",
    "population": "population",
}
