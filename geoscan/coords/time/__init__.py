"""Dates, steps and periods."""
