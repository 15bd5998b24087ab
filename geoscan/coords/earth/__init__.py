"""Where cells lie on the Earth."""
