"""``rows-N.npz``: the rows of tables in a state folder. The section "rows" names the file."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoscan.errors import InputError
from geoscan.io.atomic import replacing
from geoscan.io.folders import check_version, damaged
from geoscan.monitor.deliveries import Deliveries
from geoscan.monitor.state import State

FORMAT_VERSION = 1


def write_rows(state: State, held: Deliveries) -> None:
    """Write the next file. It takes the place of the last when the state is next saved."""
    section, rows = state.section("rows"), held.rows
    section["file"] = section.get("file", 0) + 1
    facts = vars(held) | {"format_version": FORMAT_VERSION, "rows": [*rows.columns]}
    facts["text"] = rows["text"].where(rows["hidden"] == 0, "").tolist()
    columns: dict[str, Any] = {str(n): rows[n].to_numpy() for n in rows if n != "text"}
    columns["json"] = np.frombuffer(json.dumps(facts).encode(), np.uint8)
    with replacing(_path(state)) as partial, partial.open("wb") as file:
        np.savez_compressed(file, **columns)


def save_rows(state: State) -> None:
    """Save the state, and delete the files that it no longer names."""
    state.save()
    for path in {*state.folder.glob("rows-*.npz")} - {_path(state)}:
        if path.stem.removeprefix("rows-").isdecimal():
            path.unlink()


def read_rows(state: State) -> Deliveries | None:
    """Return the rows, if any were stored."""
    if "file" not in state.section("rows"):
        return None
    try:
        with _path(state).open("rb") as file, np.load(file) as stored:
            facts = json.loads(stored["json"].tobytes())
            check_version(facts["format_version"], FORMAT_VERSION, _path(state))
            columns = {n: facts[n] if n == "text" else stored[n] for n in facts["rows"]}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise damaged(_path(state), error) from error
    known = {int(number): each for number, each in facts["facts"].items()}
    return Deliveries(pd.DataFrame(columns), facts["axes"], known, facts["count"])


def _path(state: State) -> Path:
    return state.folder / f"rows-{state.section('rows').get('file', 0)}.npz"
