"""Correlation that is the same everywhere: its form, its fit and its recursion."""
