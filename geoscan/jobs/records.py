"""The record beside each result of a batch, which says what the result was made from."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import Any

from geoscan.io.atomic import replacing
from geoscan.io.folders import check_version

#: Raised when an earlier release would misread a record.
FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True)
class Record:
    """It is written after its result and holds that file's checksum, so neither can be stale."""

    input: str
    input_stamp: list[int]
    input_sha256: str
    result_sha256: str
    settings: dict[str, Any]
    geoscan_version: str
    format_version: int = FORMAT_VERSION

    @classmethod
    def read(cls, path: Path) -> Record | None:
        """Return the record, or None if it is absent or damaged, which only costs a scan."""
        try:
            fields = dict(json.loads(path.read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):
            return None
        check_version(fields.get("format_version"), FORMAT_VERSION, path)
        if fields.keys() != {field.name for field in dataclasses.fields(cls)}:
            return None
        return cls(**fields)

    def write(self, path: Path) -> None:
        """Store the record, whole or not at all."""
        with replacing(path) as partial:
            partial.write_text(json.dumps(dataclasses.asdict(self), indent=1) + "\n", "utf-8")
