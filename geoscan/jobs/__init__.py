"""Scans of many files: as one archive, or each by itself."""
