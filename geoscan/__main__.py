"""The ``geoscan`` command as a process of its own, which ``python -m geoscan`` is too."""

import gc
import sys
from importlib.metadata import version
from typing import Any


def run() -> None:
    """Run the command without the costs that would outweigh a small scan."""
    # Where these are installed xarray imports them, only to ask whether an array is theirs.
    # Whatever needs one lifts its ban. Later releases import none, and take a ban for an import.
    eager = [int(part) for part in version("xarray").split(".")[:2]] <= [2026, 9]
    modules: dict[str, Any] = sys.modules
    for name in ("dask", "pint", "sparse", "cupy") if eager and "xarray" not in modules else ():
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
