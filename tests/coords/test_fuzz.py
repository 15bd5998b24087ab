"""Any metadata gives a result or an InputError. GEOSCAN_FUZZ sets the number of examples."""

import contextlib
import os

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from geoscan import InputError
from geoscan.coords.earth import mappings
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.layout import Layout
from geoscan.coords.time.encoded import CALENDARS
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.diagnostics import value_warnings
from geoscan.coords.values.markers import PACKING, VALIDITY

pytestmark = pytest.mark.filterwarnings("ignore")
EXAMPLES = int(os.environ.get("GEOSCAN_FUZZ", "30"))
fuzz = settings(max_examples=EXAMPLES, deadline=None, derandomize=True, database=None)

numbers = st.one_of(st.integers(-300, 300), st.floats(), st.sampled_from([0, 90, np.int8(-1)]))
values = st.one_of(numbers, st.lists(numbers, max_size=3), st.text(max_size=5), st.none())
time_units = st.one_of(
    st.builds(
        "{} since {}".format,
        st.sampled_from(["days", "months", "years", "ms", "weeks", "0 s", "-1 h", "nanoseconds"]),
        st.from_regex(r"-?[0-9]{1,6}(-[0-9]{1,2}){0,2}([ T][-+:.0-9 ]{0,12})?", fullmatch=True),
    ),
    st.sampled_from(["day as %Y%m%d.%f", "month as %Y%m.%f", "year as %Y.%f"]),
    st.text(max_size=8),
)


@fuzz
@given(
    st.dictionaries(st.sampled_from([*PACKING, *VALIDITY, "flag_values", "nodata"]), values),
    st.sampled_from(["i1", "u1", "i8", "f2", "f4"]),
    st.booleans(),
)
def test_markers(attrs, kind, opened):
    data = xr.DataArray(np.arange(12).astype(kind), attrs=attrs)
    data.encoding = {"dtype": np.dtype(kind)} if opened else {}
    with contextlib.suppress(InputError):
        assert as_labelled(data).values.shape == (12,)
        assert len(value_warnings(data)) <= 2


@fuzz
@given(time_units, st.sampled_from([*CALENDARS, "none", "odd"]), st.lists(numbers, min_size=1))
def test_times(units, calendar, counts):
    time = ("time", np.array(counts, float), {"units": units, "calendar": calendar})
    with contextlib.suppress(InputError):
        axis = Layout.of(as_labelled(xr.DataArray(np.zeros(len(counts)), {"time": time}))).time
        assert axis.length >= len(counts)
        assert (axis.period(np.arange(axis.length)) is None) != axis.is_dated


PARAMETERS = {key for keys in mappings.NEEDED.values() for key in keys}
OPTIONAL = [*sorted(PARAMETERS), mappings.SCALE, "false_easting", "towgs84", "crs_wkt", "epsg"]


@fuzz
@given(
    st.sampled_from(list(mappings.NEEDED)),
    st.dictionaries(st.sampled_from([*OPTIONAL, *mappings.AXES]), values, max_size=2),
)
def test_grid_mappings(name, odd):
    attrs = dict.fromkeys(mappings.NEEDED[name], 45) | {"grid_mapping_name": name} | odd
    coords = {"y": [1.0, 2], "x": [1.0, 2], "crs": ((), 0, attrs)}
    data = xr.DataArray(np.zeros((2, 2)), coords, ("y", "x"))
    with contextlib.suppress(InputError):
        lat, _ = geometry_of(data, Layout.of(data)).corners()
        assert not (np.abs(lat) > 90).any()
