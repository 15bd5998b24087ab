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
    "NegativeBinomial",
    "Permutation",
    "Poisson",
    "Robust",
    "__version__",
    "backtest",
    "grid",
    "identify",
    "open_files",
    "places",
    "power",
    "scan_files",
    "similarity",
]

#: Where the public names are that are not models.
_HOMES = {
    "Monitor": "geoscan.monitor.monitor",
    "backtest": "geoscan.monitor.backtest",
    "grid": "geoscan.tables.grid",
    "identify": "geoscan.api.identify",
    "open_files": "geoscan.jobs.files",
    "places": "geoscan.tables.places",
    "power": "geoscan.api.power",
    "scan_files": "geoscan.jobs.files",
    "similarity": "geoscan.api.similarity",
}

if TYPE_CHECKING:
    from geoscan.api.identify import identify
    from geoscan.api.power import power
    from geoscan.api.similarity import similarity
    from geoscan.jobs.files import open_files, scan_files
    from geoscan.models.binomial import Binomial
    from geoscan.models.endemic import Endemic
    from geoscan.models.gamma import Gamma
    from geoscan.models.gaussian import Gaussian
    from geoscan.models.negative_binomial import NegativeBinomial
    from geoscan.models.permutation import Permutation
    from geoscan.models.poisson import Poisson
    from geoscan.models.robust import Robust
    from geoscan.monitor.backtest import backtest
    from geoscan.monitor.monitor import Monitor
    from geoscan.tables.grid import grid
    from geoscan.tables.places import places
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'geoscan' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES.get(name, "geoscan.models")), name)

    def __dir__() -> list[str]:
        return list(__all__)


_registration.install()
