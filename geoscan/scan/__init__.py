"""Candidates, the search for clusters among them, and its calibration."""
