"""From a table of cases to an array."""
