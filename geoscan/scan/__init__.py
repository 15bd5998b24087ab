"""The NumPy engine: candidate families, search, refinement and calibration."""
