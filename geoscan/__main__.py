"""The ``geoscan`` command as a process of its own, which ``python -m geoscan`` is too."""

import gc
import sys
from typing import Any


def run() -> None:
    """Run the command without the costs that would outweigh a small scan."""
    # Where these are installed xarray imports them, only to ask whether an array is theirs.
    # geoscan.api.dask lifts the ban when a cluster is wanted.
    modules: dict[str, Any] = sys.modules
    for name in () if "xarray" in modules else ("dask", "pint", "sparse", "cupy"):
        modules.setdefault(name, None)
    # Imports make many objects and no garbage.
    gc.set_threshold(100_000)
    from geoscan.cli import main

    try:
        main(prog_name="geoscan")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
