"""From a DataArray to a field: its axes, time, place on the Earth, units and gaps."""
