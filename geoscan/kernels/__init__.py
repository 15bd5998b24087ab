"""Compiled kernels, in the widest vector build that this processor runs.

``GEOSCAN_VECTOR_WIDTH`` (``portable``, ``avx2`` or ``avx512``) picks another build.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
from types import ModuleType
from typing import TYPE_CHECKING

from geoscan.errors import unknown_choice


def load(kernel: str, width: str) -> ModuleType:
    """Import one build of a kernel."""
    name = f"{__name__}._{kernel}_{width}"
    if importlib.util.find_spec(name) is None:
        raise ImportError(
            f"{name} is not compiled in {__path__[0]}. If you installed geoscan from this clone, "
            "start Python in another folder. To work in the clone, run `make build` there."
        )
    return importlib.import_module(name)


def available_widths() -> list[str]:
    """The builds that exist and that this processor runs, narrowest first."""
    widths = load("noise", "portable").supported_widths()
    return [width for width in widths if importlib.util.find_spec(f"{__name__}._noise_{width}")]


WIDTH = os.environ.get("GEOSCAN_VECTOR_WIDTH") or available_widths()[-1]
if WIDTH not in available_widths():
    raise unknown_choice("GEOSCAN_VECTOR_WIDTH", WIDTH, available_widths())

if TYPE_CHECKING:
    # A kernel's types are those of its .pyi, once it is named here.
    from geoscan.kernels import boxes as boxes
    from geoscan.kernels import local as local
    from geoscan.kernels import noise as noise
    from geoscan.kernels import regions as regions
    from geoscan.kernels import regression as regression
    from geoscan.kernels import windows as windows
    from geoscan.kernels import windows_local as windows_local
else:

    def __getattr__(name: str) -> ModuleType:
        """Load a kernel on first use."""
        if not importlib.util.find_spec(f"{__name__}._{name}_{WIDTH}"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = module = load(name, WIDTH)
        return module
