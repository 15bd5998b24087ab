"""From an array to a result: the public functions, and the steps that they share."""
