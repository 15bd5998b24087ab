"""Register ``.blockscan`` with xarray without being the one to import it.

xarray is slow to import and ``geoscan --help`` has no use for it. If it is loaded already the
accessors are registered at once; if not, as soon as anything imports it.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast


def install() -> None:
    """Register the accessors now, or arrange for it to follow the import of xarray."""
    xarray = sys.modules.get("xarray")
    if xarray is not None:
        _register(xarray)
    elif not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _register(xarray: ModuleType) -> None:
    # Factories stand in for the classes: the import of xarray may come from inside one of the
    # modules that geoscan.accessor needs, where importing it would be circular.
    def for_array(array: Any) -> object:
        from geoscan.accessor import DataArrayAccessor

        return DataArrayAccessor(array)

    def for_dataset(dataset: Any) -> object:
        from geoscan.accessor import DatasetAccessor

        return DatasetAccessor(dataset)

    xarray.register_dataarray_accessor("blockscan")(for_array)
    xarray.register_dataset_accessor("blockscan")(for_dataset)


class _Finder:
    """Finds xarray through the other finders and wraps its loader. Ignores other modules."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "xarray":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target)
            if spec is not None:
                if spec.loader is not None:
                    spec.loader = cast(Any, _Loader(spec))
                return spec
        return None


class _Loader:
    """Runs xarray with its own loader, which it puts back, and then registers the accessors."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._spec = spec
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._spec.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, _Finder)]
        _register(module)
