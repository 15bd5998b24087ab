"""Counts as their own past describes them: their mean, and their variance about it."""
