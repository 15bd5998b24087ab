"""Plots and the HTML report. Their libraries are optional, and load on first use."""

from __future__ import annotations

import importlib.util

from geoscan.errors import InputError


def require_plot_extra() -> None:
    """Refuse to go on without the libraries that draw and lay out."""
    missing = [name for name in ("matplotlib", "jinja2") if importlib.util.find_spec(name) is None]
    if missing:
        raise InputError(
            f"Plots and reports need {' and '.join(missing)}. Run: pip install {' '.join(missing)}"
        )
