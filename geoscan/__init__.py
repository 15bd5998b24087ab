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
    "Endemic",
    "Gamma",
    "Gaussian",
    "InputError",
    "Monitor",
    "Permutation",
    "Poisson",
    "Robust",
    "__version__",
    "backtest",
    "grid",
    "identify",
    "places",
    "power",
    "scan_files",
    "similarity",
]

#: Where the public names are that are not models.
_HOMES = {
    "Monitor": "geoscan.jobs.monitor",
    "backtest": "geoscan.jobs.backtest",
    "grid": "geoscan.io.gridding",
    "identify": "geoscan.api",
    "places": "geoscan.io.places",
    "power": "geoscan.jobs.planning",
    "scan_files": "geoscan.jobs.files",
    "similarity": "geoscan.scan.boxes.similarity",
}

if TYPE_CHECKING:
    from geoscan.api import identify
    from geoscan.io.gridding import grid
    from geoscan.io.places import places
    from geoscan.jobs.backtest import backtest
    from geoscan.jobs.files import scan_files
    from geoscan.jobs.monitor import Monitor
    from geoscan.jobs.planning import power
    from geoscan.models.binomial import Binomial
    from geoscan.models.endemic import Endemic
    from geoscan.models.gamma import Gamma
    from geoscan.models.gaussian import Gaussian
    from geoscan.models.permutation import Permutation
    from geoscan.models.poisson import Poisson
    from geoscan.models.robust import Robust
    from geoscan.scan.boxes.similarity import similarity
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'geoscan' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES.get(name, "geoscan.models")), name)

    def __dir__() -> list[str]:
        return list(__all__)


_registration.install()
