"""``backtest``: what a monitor would have said, step by step, of a record that is already there."""

from __future__ import annotations

import json
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoscan._version import __version__
from geoscan.api.request import attended
from geoscan.coords.wording import label_text
from geoscan.core.passes import report
from geoscan.core.remedies import for_python
from geoscan.errors import AssumptionWarning, InputError
from geoscan.models import Model
from geoscan.monitor import intake
from geoscan.monitor.delays import NOWCASTS
from geoscan.monitor.history import History
from geoscan.monitor.outbreaks import Alert, Register
from geoscan.monitor.replay import Routine
from geoscan.monitor.spells import announce
from geoscan.monitor.verdict import Verdict
from geoscan.result.alerts import BACKTEST, ENDED, method_text

LONG_NAMES = {
    "score": "score of the best block that reaches the step",
    "threshold": "score above which the step alerts",
    "alert": "whether the step alerts",
    "outbreak": "number of the outbreak of the step's best block; 0 for none",
    "observed": "sum of the data in that block",
    "expected": "sum expected in that block",
    "total": "sum of the data in the step",
    "mean_anomaly": "mean anomaly in the step's best block, in the data's units",
} | NOWCASTS


def backtest(
    cases: xr.DataArray | xr.Dataset,
    model: Model | str = "auto",
    recurrence: float = 100,
    start: Any = None,
    *,
    variable: str | None = None,
    window: int = 30,
    warm_up: int | None = None,
    anomalies: bool | Mapping[str, Any] = False,
    **options: Any,
) -> xr.Dataset:
    """Replay a record step by step, each judged from only the steps up to it.

    The alerts are exactly those of a :class:`geoscan.Monitor` with the same arguments.

    Parameters
    ----------
    cases : xarray.DataArray or xarray.Dataset
        A record along time: of places, of a grid, or a single series.
    model : Model or str, default "auto"
        Any model, or its lower-case name.
    recurrence : float, default 100
        Alert on blocks that chance would give at most once in this many steps.
    start : date or str, optional
        The first step to judge. By default, the first that has enough history.
    variable : str, optional
        The variable to scan, if a Dataset has several.
    window, warm_up, anomalies, **options
        As in :class:`geoscan.Monitor`.

    Returns
    -------
    xarray.Dataset
        Along time, ``score``, ``threshold`` and ``alert``; the ``outbreak``, ``observed`` and
        ``expected`` of the step's best alert; and the step's ``total``, as it is known now. With
        reporting delays, also ``nowcast``, ``nowcast_low`` and ``nowcast_high``; with a reference,
        ``mean_anomaly``. Its attributes hold the ``alert_rate``, and as JSON the ``outbreaks`` and
        the monitor's ``alerts``.

    Raises
    ------
    InputError
        If the record is too short, or the data or an option cannot be used.

    Examples
    --------
    >>> import geoscan, numpy as np, pandas as pd, xarray as xr
    >>> counts = np.random.default_rng(0).poisson(20, 80)
    >>> counts[70] = 90
    >>> weeks = pd.date_range("2023-01-02", periods=80, freq="7D")
    >>> past = geoscan.backtest(xr.DataArray(counts, {"time": weeks}), geoscan.Endemic())
    >>> bool(past.alert.sel(time=weeks[70]))
    True
    """
    routine = Routine.of(
        variable,
        model,
        options,
        recurrence=recurrence,
        window=window,
        warm_up=warm_up,
        start=start,
        anomalies=anomalies,
    )
    if "time" in getattr(cases, "dims", ()) and not any(
        "time" in c.dims for c in cases.coords.values()
    ):
        cases = cases.assign_coords(time=np.arange(cases.sizes["time"]))
    merged = intake.merge(None, [intake.part_of(cases, routine.request, "the record")], None)
    data, like = merged.data, merged.like
    labels = data[like.clock].values
    steps = range(routine.first_step(labels), len(labels) - bool(merged.incomplete))
    if not steps:
        raise InputError(
            f"No step is left to judge: the record ends at {label_text(labels[-1])}. Give an "
            f"earlier start, or more steps than the warm-up of {routine.warm_up}."
        )
    register, verdicts, alerts = Register(), list[Verdict](), list[list[Alert]]()
    spells: dict[str, Any] = {}
    with attended(routine.request) as request, warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        for verdict in routine.asking(request).verdicts(data, like, steps, History()):
            alerts.append(announce(verdict, like.clock, labels[verdict.step], register, spells))
            verdicts.append(verdict._replace(found=None, window=None))
            report("Replaying", len(verdicts), len(steps))
    scanned = [verdict for verdict in verdicts if verdict.model]
    if not scanned:
        raise InputError(next(iter(verdicts[-1].notes), "No step has any data. Check the record."))
    if start is None and (routine.window is None or verdicts[0].waiting):
        skipped = scanned[0].step - steps[0]
        steps, verdicts, alerts = steps[skipped:], verdicts[skipped:], alerts[skipped:]
    record = data.isel({like.dim: slice(steps.start, steps.stop)})
    totals = record[like.name].sum([dim for dim in like.dims if dim != like.dim], min_count=1)
    result = _result(like.dim, verdicts, alerts, totals.values)
    result = result.assign_coords({like.clock: record[like.clock].variable})
    notes = _warnings(verdicts, learnt=routine.window is None or routine.reference is not None)
    for note in notes:
        warnings.warn(for_python(note), AssumptionWarning, stacklevel=2)
    return result.assign_attrs(
        title=BACKTEST,
        geoscan_version=__version__,
        variable=like.name,
        model=scanned[0].model,
        method=method_text(routine.settings(), scanned[0].model),
        recurrence=routine.recurrence,
        **{"warnings": "\n".join(notes)} if notes else {},
    )


def _result(
    dim: str, verdicts: Sequence[Verdict], alerts: Sequence[list[Alert]], totals: Any
) -> xr.Dataset:
    log = [alert for each in alerts for alert in each]
    alerts = [[alert for alert in each if alert["status"] != ENDED] for each in alerts]

    def best(key: str, blank: float) -> list[float]:
        return [each[0][key] if each else blank for each in alerts]

    columns = {
        "score": [verdict.score for verdict in verdicts],
        "threshold": [verdict.threshold for verdict in verdicts],
        "alert": [bool(each) for each in alerts],
        "outbreak": best("outbreak", 0),
        "observed": best("observed", np.nan),
        "expected": best("expected", np.nan),
        "total": totals,
    }
    if any(verdict.nowcast for verdict in verdicts):
        columns |= {key: [each.nowcast.get(key, np.nan) for each in verdicts] for key in NOWCASTS}
    if any(verdict.lull is not None for verdict in verdicts):
        columns["mean_anomaly"] = best("mean_anomaly", np.nan)
    variables = {k: (dim, np.array(v), {"long_name": LONG_NAMES[k]}) for k, v in columns.items()}
    outbreaks = _outbreaks([alert for each in alerts for alert in each])
    attrs = {
        "alert_rate": float(np.mean(columns["alert"])),
        "n_steps": len(verdicts),
        "n_streams": max(1, *(len(verdict.streams) for verdict in verdicts)),
        "n_outbreaks": len(outbreaks),
        "outbreaks": json.dumps(outbreaks, ensure_ascii=False),
        "alerts": json.dumps(log, ensure_ascii=False),
    }
    return xr.Dataset(variables, attrs=attrs)


def _outbreaks(alerts: Sequence[Alert]) -> list[dict[str, Any]]:
    """Return each outbreak's first and last alert, with its block when it was strongest."""
    grouped: dict[int, list[Alert]] = {}
    for alert in alerts:
        grouped.setdefault(alert["outbreak"], []).append(alert)
    return [
        {
            "outbreak": number,
            "first_alert": own[0]["time"],
            "last_alert": own[-1]["time"],
            "n_alerts": len({alert["time"] for alert in own}),
            "peak": max(own, key=lambda alert: alert["search_score"]),
        }
        for number, own in grouped.items()
    ]


def _warnings(verdicts: Sequence[Verdict], learnt: bool) -> list[str]:
    """Checks of each window fail by chance, so only those of over a tenth of the scans are told."""
    counts = Counter(note for verdict in verdicts for note in verdict.notes)
    return [note for note, count in counts.items() if learnt or 10 * count > len(verdicts)]
