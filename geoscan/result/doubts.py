"""Which of a result's warnings are failed checks of its model, and which clusters they touch."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from geoscan.core.diagnostic import ASSUMPTIONS
from geoscan.result.dataset import scan_numbers

OF_A_SCAN = re.compile(r"In the scan of (.*?): (?=[A-Z])")


def is_failed_check(warning: str) -> bool:
    """Whether a warning is of a failed check, and not a note on the table or the options."""
    return any(f"{failure}, so " in warning for _, failure in ASSUMPTIONS.values())


def sorted_warnings(lines: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the failed checks and the other warnings. What several scans say is said once."""
    alike: dict[str, list[str]] = {}
    for line in dict.fromkeys(lines):
        alike.setdefault(OF_A_SCAN.sub("", line, count=1), []).append(line)
    merged = [
        OF_A_SCAN.sub(rf"In {len(same):,} scans, first of \1: ", same[0]) if same[1:] else same[0]
        for same in alike.values()
    ]
    return [*filter(is_failed_check, merged)], [w for w in merged if not is_failed_check(w)]


def warnings_of(holder: xr.Dataset | xr.DataArray) -> tuple[list[str], list[str]]:
    """Return the failed checks and the other warnings that a result or an array carries."""
    return sorted_warnings(holder.attrs.get("warnings", "").splitlines())


def checks_by_scan(blocks: xr.Dataset) -> list[dict[str, Any]]:
    """Return each scan's checks by name, with their ``p_value`` and whether they ``passed``."""
    texts = np.broadcast_to(blocks.attrs.get("checks", ""), blocks.attrs["n_scans"])
    return [json.loads(text or "{}") for text in texts]


def in_doubt(blocks: xr.Dataset) -> bool:
    """Whether a check failed in the scan that found the first of these blocks."""
    if not warnings_of(blocks)[0]:
        return False
    checks = checks_by_scan(blocks)[scan_numbers(blocks)[0]]
    return not checks or not all(check["passed"] for check in checks.values())
