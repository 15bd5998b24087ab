"""Scan many files, each by itself, and take up where the last run stopped."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from geoscan._version import __version__
from geoscan.api.dask import connected
from geoscan.api.request import Request
from geoscan.core.passes import report
from geoscan.errors import InputError
from geoscan.io.atomic import check_writable, remove_partials
from geoscan.io.folders import claimed
from geoscan.io.results import for_spreadsheet, write_result
from geoscan.io.spreadsheet import write_table
from geoscan.io.stamps import changed, checksum, is_unchanged, stamp
from geoscan.io.whole import load_netcdf
from geoscan.jobs.inputs import FileReader
from geoscan.jobs.records import Record
from geoscan.result.rows import block_rows
from geoscan.scan.progress import progress_bar

RESULTS, BLOCKS, FILES = "results", "blocks.csv", "files.csv"
#: Bytes of an input's name that its result keeps: well within the 255 that file systems allow.
NAME_BYTES = 120


@dataclasses.dataclass(frozen=True)
class Entry:
    """One input. ``name`` is its path from the output folder, so the two can move together."""

    path: Path
    name: str
    result: Path

    @classmethod
    def of(cls, path: Path, out: Path) -> Entry:
        """Name an input's result after the input, with a digest of its path to set it apart."""
        try:
            name = Path(os.path.relpath(path.resolve(), out.resolve())).as_posix()
        except ValueError:  # on another drive
            name = path.resolve().as_posix()
        stem = os.fsencode(path.resolve().stem)[:NAME_BYTES].decode(errors="ignore")
        tag = hashlib.sha256(os.fsencode(name)).hexdigest()[:12]
        return cls(path, name, out / RESULTS / f"{stem}-{tag}.nc")

    @property
    def record(self) -> Path:
        """Where the record of the result is."""
        return self.result.with_suffix(".json")


class Failure(NamedTuple):
    """Why a file has no result, and whether the file or the options are to blame."""

    message: str
    bad_input: bool


class Summary(NamedTuple):
    """What a run did."""

    scanned: int
    skipped: int
    failures: dict[Path, Failure]
    n_blocks: int
    #: Files whose results carry warnings.
    n_warned: int


class _Done(NamedTuple):
    blocks: xr.Dataset
    stamp: list[int]
    sha256: str


def run_batch(paths: Sequence[Path], request: Request, out: Path, reader: FileReader) -> Summary:
    """Bring ``out`` up to date with the inputs. A failure to write ends the run at once."""
    entries = [Entry.of(path, out) for path in paths]
    for path in (*paths, *reader.companions):
        refuse_output(path, out)
    settings = request.settings(exact=True) | reader.settings()
    settings |= {key: checksum(path) for key, path in request.overlays.items()}
    with claimed(out, "batch"), progress_bar(request.options.get("progress")):
        (out / RESULTS).mkdir(exist_ok=True)
        remove_partials(out / RESULTS)
        for table in (BLOCKS, FILES):
            check_writable(out / table, paths)
        todo = [e for e in _counted(entries, "Checking files") if not _is_done(e, settings)]
        failures: dict[Path, Failure] = {}
        stage = f"Scanning {len(todo):,} files"
        report(stage, 0, len(todo))
        quiet = request.with_options(progress=False)
        with contextlib.closing(_scans(todo, quiet, reader)) as scans:
            for count, (entry, outcome) in enumerate(scans, start=1):
                if isinstance(outcome, Failure):
                    failures[entry.path] = outcome
                else:
                    _store(entry, outcome, settings, paths)
                report(stage, count, len(todo))
        n_blocks, n_warned = _write_tables(entries, failures, out)
    ordered = {path: failures[path] for path in paths if path in failures}
    return Summary(len(todo) - len(failures), len(entries) - len(todo), ordered, n_blocks, n_warned)


def _counted(entries: Sequence[Entry], stage: str) -> Iterator[Entry]:
    for done, entry in enumerate(entries):
        report(stage, done, len(entries))
        yield entry


def is_output(path: Path, out: Path) -> bool:
    """Whether a path is one that a batch into ``out`` may write or remove."""
    found = path.resolve()
    return found.parent == (out / RESULTS).resolve() or any(
        found == (out / name).resolve() for name in (BLOCKS, FILES, ".lock")
    )


def refuse_output(path: Path, out: Path) -> None:
    """Refuse an input that a batch into ``out`` may write or remove."""
    if is_output(path, out):
        raise InputError(
            f"{path} lies where the batch writes its results. Leave it out, or choose another "
            "folder with --out."
        )


def _is_done(entry: Entry, settings: dict[str, Any]) -> bool:
    record = Record.read(entry.record)
    if record is None or (record.settings, record.geoscan_version) != (settings, __version__):
        return False
    try:
        before = stamp(entry.path)
        intact = checksum(entry.result) == record.result_sha256
        if not (intact and is_unchanged(entry.path, record.input_stamp, record.input_sha256)):
            return False
    except OSError:
        return False
    if before != record.input_stamp:  # touched or copied: spare the next run the checksum
        dataclasses.replace(record, input_stamp=before).write(entry.record)
    return True


def _scan(path: Path, request: Request, reader: FileReader) -> _Done | Failure:
    """Scan one file, here or on a worker, writing nothing."""
    try:
        before = stamp(path) if path.exists() else None
        with (
            progress_bar(False),
            reader.opened([path], request.variable, request.baselines) as opened,
        ):
            blocks = reader.scan(request, *opened).blocks
        sha256 = checksum(path)
        if before is None or stamp(path) != before:
            raise changed(path)
    except (InputError, OSError) as error:
        return Failure(str(error), bad_input=True)
    except Exception as error:  # one odd file must not cost the others their results
        return Failure(f"{type(error).__name__}: {error}", bad_input=False)
    return _Done(blocks, before, sha256)


def _scans(
    todo: Sequence[Entry], request: Request, reader: FileReader
) -> Generator[tuple[Entry, _Done | Failure], None, None]:
    """Yield each file's outcome as it comes."""
    if request.options.get("client") is None or not todo:
        yield from ((entry, _scan(entry.path, request, reader)) for entry in todo)
        return
    with connected(request.options["client"]) as client:
        import distributed

        # Dask gives a task one thread.
        remote = request.with_options(client=None, threads=request.options.get("threads") or 1)
        reader = reader.from_anywhere()
        remote = remote.with_options(**{k: at.resolve() for k, at in request.overlays.items()})
        waiting = {
            client.submit(_scan, entry.path.resolve(), remote, reader, pure=False): entry
            for entry in todo
        }
        arrivals: Any = distributed.as_completed
        try:
            for future in arrivals(list(waiting), loop=client.loop):
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = Failure("Its scan killed several workers. Lower --memory.", False)
                except CancelledError as error:
                    raise OSError("The Dask scheduler was lost. Run again to go on.") from error
                yield waiting.pop(future), outcome
        finally:
            if client.status == "running":
                client.cancel(list(waiting))


def _store(entry: Entry, done: _Done, settings: dict[str, Any], inputs: Sequence[Path]) -> None:
    if entry.result.is_symlink():  # writing would follow it
        check_writable(entry.result, inputs)
    write_result(done.blocks, entry.result)
    record = Record(
        entry.name, done.stamp, done.sha256, checksum(entry.result), settings, __version__
    )
    record.write(entry.record)


def _write_tables(
    entries: Sequence[Entry], failures: dict[Path, Failure], out: Path
) -> tuple[int, int]:
    """Rebuild both tables from the stored results; count the blocks and the files with warnings."""
    rows: list[dict[str, object]] = []
    files: list[dict[str, object]] = []
    columns = dict.fromkeys(("file", "block"))
    for entry in _counted(entries, "Gathering the blocks"):
        row: dict[str, object] = {"file": entry.name, "status": "failed"}
        row |= {"result": "", "n_blocks": "", "warnings": "", "error": ""}
        if entry.path in failures:
            row["error"] = failures[entry.path].message
        else:
            blocks = for_spreadsheet(load_netcdf(entry.result, decode_timedelta=False))
            rows += ({"file": entry.name} | each for each in block_rows(blocks))
            row["status"], row["result"] = "ok", f"{RESULTS}/{entry.result.name}"
            row["n_blocks"] = blocks.sizes["block"]
            row["warnings"] = blocks.attrs.get("warnings", "").replace("\n", " ")
            columns |= dict.fromkeys(map(str, blocks.variables))
        files.append(row)
    write_table(pd.DataFrame(rows, columns=list(columns), dtype=object), out / BLOCKS)
    write_table(pd.DataFrame(files, dtype=object), out / FILES)
    return len(rows), sum(bool(row["warnings"]) for row in files)
