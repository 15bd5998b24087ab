"""From a table of cases to an array."""

from geoscan.errors import InputError


class NoRowsError(InputError):
    """A table of cases has a header and no rows."""
