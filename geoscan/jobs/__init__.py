"""Scans of many files: as one archive, as a batch, or as they arrive."""
