"""The files that a command writes of a result: checked first, and none lost for another's sake."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr

from geoscan.cli.display import say
from geoscan.core.passes import report
from geoscan.errors import InputError
from geoscan.io.handles import close_files
from geoscan.io.results import check_destination, write_result
from geoscan.models import Model

#: For each file, why it was not written, or None.
Outcomes = dict[Path, Exception | None]


def check_outputs(exports: Iterable[Path], pages: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse an export or a report that could not be written."""
    for path in exports:
        check_destination(path, inputs)
    for path in pages:
        from geoscan.viz.report import check_report

        check_report(path, inputs)


def write_outputs(
    exports: Sequence[Path],
    pages: Sequence[Path],
    blocks: xr.Dataset,
    data: xr.DataArray | xr.Dataset | None,
    model: Model | str | None,
) -> Outcomes:
    """Try every file, whatever becomes of the others."""
    outcomes: Outcomes = dict.fromkeys([*exports, *pages])
    for path in outcomes:
        report(f"Writing {path.name}", 0, 0)
        try:
            if path in pages:
                from geoscan.viz.report import write_report

                write_report(data, blocks, path, model)
            else:
                write_result(blocks, path, data, model=model)
        except Exception as error:  # raised by tell_outcomes
            outcomes[path] = error
    close_files()
    return outcomes


def tell_outcomes(outcomes: Outcomes) -> None:
    """Say which files were written, and fail if any was not."""
    for path, error in outcomes.items():
        say(f"Wrote {path}" if error is None else f"Did not write {path}", stderr=True)
    errors = [error for error in outcomes.values() if error is not None]
    if errors and all(isinstance(error, InputError) for error in errors):
        raise InputError("\n".join(dict.fromkeys(map(str, errors)))) from errors[0]
    for error in errors:
        if not isinstance(error, InputError):
            raise error
