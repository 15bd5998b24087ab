"""Find unusual boxes in gridded data, with p-values that allow for the search.

Importing this package adds ``.blockscan`` to xarray's ``DataArray`` and ``Dataset``. The public
names load on first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from geoscan import _registration
from geoscan._version import __version__
from geoscan.errors import AssumptionWarning, InputError

__all__ = [
    "AssumptionWarning",
    "Binomial",
    "Gamma",
    "Gaussian",
    "InputError",
    "Monitor",
    "Permutation",
    "Poisson",
    "Robust",
    "__version__",
    "grid",
    "identify",
    "power",
    "scan_files",
    "similarity",
]

_HOMES = {
    "Binomial": "geoscan.models",
    "Gamma": "geoscan.models",
    "Gaussian": "geoscan.models",
    "Monitor": "geoscan.jobs.monitor",
    "Permutation": "geoscan.models",
    "Poisson": "geoscan.models",
    "Robust": "geoscan.models",
    "grid": "geoscan.io.gridding",
    "identify": "geoscan.api",
    "power": "geoscan.jobs.planning",
    "scan_files": "geoscan.jobs.files",
    "similarity": "geoscan.scan.boxes.similarity",
}

if TYPE_CHECKING:
    from geoscan.api import identify
    from geoscan.io.gridding import grid
    from geoscan.jobs.files import scan_files
    from geoscan.jobs.monitor import Monitor
    from geoscan.jobs.planning import power
    from geoscan.models import Binomial, Gamma, Gaussian, Permutation, Poisson, Robust
    from geoscan.scan.boxes.similarity import similarity
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'geoscan' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return list(__all__)


_registration.install()
