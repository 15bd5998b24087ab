"""What a command reads its data from: netCDF files and Zarr stores, or a table."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from geoscan.api.request import Request, Scanned
from geoscan.core.passes import report
from geoscan.errors import InputError
from geoscan.io.archive import open_archive
from geoscan.io.stamps import checksum
from geoscan.tables.files import INPUTS, is_table, read_table, table_inputs


def are_tables(paths: Sequence[Path]) -> bool:
    """Whether the files are tables. One set of flags cannot read both kinds."""
    kinds = {is_table(path): path for path in paths}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is a table and {kinds[False]} is not. Give files of one kind; "
            "boundaries go with --geo."
        )
    return True in kinds


@dataclasses.dataclass(frozen=True)
class FileReader:
    """How files are read: ``table`` holds the options of tables, and is None for arrays."""

    table: dict[str, Any] | None = None
    duplicates: str = "error"
    #: The file of the population that arrays are set against.
    raster: Path | None = None

    @property
    def companions(self) -> list[Path]:
        """The other files that each is read with, such as boundaries and a census."""
        return [*table_inputs(self.table or {}), *filter(None, [self.raster])]

    def settings(self) -> dict[str, Any]:
        """Return what shapes the data, with each companion known by its content."""
        if self.table is None:
            return {}
        return {"table": self.table | {key: checksum(path) for key, path in self._files().items()}}

    def from_anywhere(self) -> FileReader:
        """Return the same with absolute paths, for a worker."""
        paths = {key: str(path.resolve()) for key, path in self._files().items()}
        return dataclasses.replace(self, table=self.table and self.table | paths)

    def _files(self) -> dict[str, Path]:
        given = self.table or {}
        return {key: path for key in INPUTS for path in table_inputs({key: given.get(key)})}

    @contextlib.contextmanager
    def opened(
        self, paths: Sequence[Path], variable: str | None, baselines: set[str]
    ) -> Iterator[tuple[xr.Dataset, str]]:
        """Yield the data, with the name of the variable to scan."""
        if self.table is None:
            with open_archive(paths, variable, baselines, self.duplicates) as opened:
                yield opened
            return
        if len(paths) > 1:
            raise InputError(
                f"A scan reads one table, and {len(paths):,} were given. Join their rows, scan "
                "each by itself with geoscan batch, or give boundaries with --geo."
            )
        report(f"Reading {paths[0].name}", 0, 0)
        array = read_table(paths[0], self.table)
        if variable not in (None, array.name):
            raise InputError("--var is for arrays. Name a table's column with --count or --value.")
        yield array.to_dataset(), str(array.name)

    def scan(self, request: Request, dataset: xr.Dataset, name: str) -> Scanned:
        """Scan what was opened. What was noted in reading a table goes with the result."""
        scanned = request.scan(dataset, name)
        if self.table is not None and (notes := dataset[name].attrs.get("warnings")):
            lines = [*notes.splitlines(), *scanned.blocks.attrs.get("warnings", "").splitlines()]
            scanned.blocks.attrs["warnings"] = "\n".join(dict.fromkeys(lines))
        return scanned
