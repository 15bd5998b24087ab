"""What to scan and how, apart from the data."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import threading
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoscan.api.anomalies import array_anomalies, is_climatology, open_climatology
from geoscan.api.dask import connected, mapper_of
from geoscan.api.single import Run, run_array
from geoscan.climatology.options import SCORING_KEYWORDS, check_keywords
from geoscan.coords.delays import without_delays
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.layout import separate_dims, space_and_time
from geoscan.coords.settings import as_model, describe, look_up, with_named_arrays
from geoscan.coords.values.units import as_bytes
from geoscan.errors import AssumptionWarning, InputError, unknown_choice
from geoscan.models import Model, kind_of
from geoscan.scan.options import KEYWORDS, Keyword, Options
from geoscan.scan.progress import progress_bar

#: What the stored settings of anomalies hold even at their defaults.
ALWAYS_STORED = {"season": "auto", "trend": False, "reference": None}

_catching = threading.Lock()  # the warning filters belong to the whole process


class Scanned(NamedTuple):
    """A result, with the array and the model that gave it."""

    blocks: xr.Dataset
    array: xr.DataArray
    model: Model | str
    run: Run


@dataclasses.dataclass(frozen=True)
class Request:
    """A scan that waits for its data."""

    variable: str | None
    model: Model | str
    #: The keywords of ``anomalies``, if the scan is of anomalies. A climatology is in memory.
    anomalies: dict[str, Any] | None
    #: The keywords of ``identify``.
    options: dict[str, Any]
    #: Whether boxes span only time and the map unless ``dims`` is set, as on the command line.
    guess_dims: bool = False
    #: Whether the model only follows from a population, and so may give way as that of "auto" may.
    tentative: bool = False

    @classmethod
    def of(
        cls,
        variable: str | None,
        model: object,
        anomalies: object,
        options: Mapping[str, Any],
        *,
        guess_dims: bool = False,
    ) -> Request:
        """Check all that can be checked before any file is opened."""
        if not isinstance(variable, str | None):
            raise InputError(f"variable must be a name, not a {type(variable).__name__}.")
        if is_climatology(anomalies):
            anomalies = {"climatology": anomalies}
        if not isinstance(anomalies, bool | Mapping | None):
            raise InputError(
                f"anomalies={anomalies!r} must be True, False, a climatology or the keywords of "
                ".blockscan.anomalies(), such as {'trend': True}."
            )
        keywords = dict(anomalies) if isinstance(anomalies, Mapping) else {} if anomalies else None
        check_keywords(keywords or (), SCORING_KEYWORDS)
        if keywords and (stored := keywords.pop("climatology", None)) is not None:
            keywords = {"climatology": open_climatology(stored, keywords)}
        for name in options.keys() - KEYWORDS:
            raise unknown_choice("option", name, KEYWORDS)
        plain = {name: value for name, value in options.items() if not KEYWORDS[name].converted}
        Options(**plain).check_for(kind_of(as_model(model)))
        as_bytes(options.get("memory"))
        return cls(variable, as_model(model), keywords, dict(options), guess_dims)

    @property
    def baselines(self) -> set[str]:
        """The names of the variables that the model reads."""
        return set() if isinstance(self.model, str) else self.model.named_variables()

    @property
    def overlays(self) -> dict[str, Path]:
        """The files of people and of regions that are laid over the blocks, by their keywords."""
        given = {key: self.options.get(key) for key in ("exposure", "regions")}
        named = {key: Path(at) for key, at in given.items() if isinstance(at, str | Path)}
        return {key: path for key, path in named.items() if path.exists()}

    def with_options(self, **options: Any) -> Request:
        """Return the request with some keywords of ``identify`` replaced."""
        return dataclasses.replace(self, options=self.options | options)

    def settings(self, *, exact: bool = False) -> dict[str, Any]:
        """Return everything that shapes the answer, in JSON's types.

        Defaults are left out, so that stored settings outlive the coming of a new option. So is
        a default's former spelling, unless ``exact``: on data of a newer kind the two may differ.
        """
        settings: dict[str, Any] = {"variable": self.variable, "model": self.model}
        if not isinstance(self.model, str):
            settings["model"] = self.model.name
            described = describe(self.model)
            for field in dataclasses.fields(self.model):
                value = getattr(self.model, field.name)
                if isinstance(value, np.ndarray | xr.DataArray | list):
                    settings[field.name] = _digest(value)
                elif described[field.name] != field.default:
                    settings[field.name] = described[field.name]
        if self.anomalies is not None and "climatology" in self.anomalies:
            fit = sorted(self.anomalies["climatology"].variables.items())
            about = [v.attrs.get(key) for _, v in fit for key in ("settings", "settings_values")]
            parts = [*(values for _, values in fit), *(each for each in about if each is not None)]
            settings["climatology"] = _digest([_digest(each) for each in parts])
        elif self.anomalies is not None:
            settings["anomalies"] = ALWAYS_STORED | _set(self.anomalies, SCORING_KEYWORDS, exact)
        for name, value in _set(self.options, KEYWORDS, exact).items():
            settings[f"scan_{name}" if name in settings else name] = value
        return dict(json.loads(json.dumps(settings, default=_plain)))

    def scan(self, dataset: xr.Dataset, name: str) -> Scanned:
        """Scan a variable of a Dataset."""
        array = with_cell_metadata(look_up(dataset, name, "variable"), dataset)
        model, options = with_named_arrays(self.model, dataset), dict(self.options)
        if self.guess_dims and not options.get("dims"):
            options["dims"] = default_dims(array)
        cautions: list[str] = []
        if self.anomalies is not None:
            array, cautions = noted_anomalies(array, self.anomalies)
        blocks, run = run_array(array, model, options, self.tentative)
        if cautions:
            blocks.attrs["warnings"] = "\n".join(
                [*cautions, *blocks.attrs.get("warnings", "").splitlines()]
            )
        replaced = self.tentative and blocks.attrs["model"] != getattr(model, "name", model)
        return Scanned(blocks, array, "auto" if replaced else model, run)


@contextlib.contextmanager
def attended(request: Request) -> Iterator[Request]:
    """Lend the request's progress bar and workers to all of a job, the anomalies included."""
    with contextlib.ExitStack() as stack:
        if request.options.get("client") is not None:
            client = stack.enter_context(connected(request.options["client"]))
            stack.enter_context(mapper_of(client))
            request = request.with_options(client=client)
        stack.enter_context(progress_bar(request.options.get("progress")))
        yield request


def _set(given: dict[str, Any], known: dict[str, Keyword], exact: bool) -> dict[str, Any]:
    """Return the keywords that shape the answer and are not at their defaults."""
    return {
        name: value
        for name, value in given.items()
        if not known[name].resource
        and value != known[name].default
        and (exact or value is None or value != known[name].formerly)
    }


def noted_anomalies(
    array: xr.DataArray, keywords: dict[str, Any]
) -> tuple[xr.DataArray, list[str]]:
    """Return the anomalies and their warnings, which a result file must carry too."""
    with noted() as notes:
        scores = array_anomalies(array, **keywords)
    for note in notes:
        warnings.warn(note, AssumptionWarning, stacklevel=4)
    return scores, notes


@contextlib.contextmanager
def noted() -> Iterator[list[str]]:
    """Yield a list that the body's warnings about assumptions go into, once it has ended."""
    notes: list[str] = []
    with _catching, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AssumptionWarning)
        yield notes
    for each in caught:
        if each.category is AssumptionWarning:
            notes.append(str(each.message))
        else:
            warnings.warn(each.message, stacklevel=5)


def _digest(values: Any) -> str:
    array = np.asarray(values)
    plain = array.astype(np.float64 if array.dtype.kind in "biuf" else str)
    return f"array {array.shape} {hashlib.sha256(plain.tobytes()).hexdigest()[:16]}"


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def default_dims(array: xr.DataArray) -> list[str]:
    """Return the dims that boxes span without ``--dims``: time, the map, and those of one cell."""
    array = without_delays(array)
    dims = [str(dim) for dim in array.dims if dim not in separate_dims(array)]
    known = space_and_time(array)
    others = [dim for dim in dims if dim not in known and array.sizes[dim] > 1]
    if len(others) > 1 and len(known) < 2:
        raise InputError(
            f"It is not clear which of {', '.join(others)} are space or time. Name the dims that "
            f"boxes span, such as --dims {','.join(dims)}."
        )
    if all(array.sizes[dim] == 1 for dim in known) and len(known) < 2:
        return dims
    return [dim for dim in dims if dim not in others]
