import dataclasses
import inspect
import subprocess
import sys

import pytest

import geoscan
from geoscan.api.request import Request
from geoscan.cli.flags import request_of
from geoscan.climatology.anomalies import anomalies
from geoscan.climatology.options import ANOMALY_KEYWORDS, SCORING_KEYWORDS
from geoscan.scan.options import KEYWORDS, Keyword


def test_the_signatures_agree_with_the_declarations():
    for function, declared, skip in (
        (geoscan.identify, KEYWORDS, 2),
        (anomalies, ANOMALY_KEYWORDS, 1),
    ):
        parameters = list(inspect.signature(function).parameters.values())[skip:]
        defaults = {p.name: p.default for p in parameters if p.kind is not p.VAR_KEYWORD}
        assert defaults == {name: keyword.default for name, keyword in declared.items()}


def test_stored_settings_outlive_new_options_and_respelled_defaults(monkeypatch):
    monkeypatch.setitem(SCORING_KEYWORDS, "smoothing", Keyword("auto", str, ""))
    penalty = dataclasses.replace(KEYWORDS["penalty"], default="auto", formerly="kou")
    monkeypatch.setitem(KEYWORDS, "penalty", penalty)
    stored = {"variable": "t", "model": "gaussian", "n_sim": 19}
    stored["anomalies"] = {"season": "auto", "trend": True, "reference": None}

    def request(smoothing="auto", **options):
        keywords = {"trend": True, "smoothing": smoothing}
        return Request("t", geoscan.Gaussian(), keywords, {"n_sim": 19, "threads": 1, **options})

    for options in {}, {"penalty": "auto"}, {"penalty": "kou"}:
        assert request(**options).settings() == stored
    assert request(penalty="kou").settings(exact=True) == stored | {"penalty": "kou"}
    assert request(penalty="none").settings() == stored | {"penalty": "none"}
    assert request("none").settings()["anomalies"]["smoothing"] == "none"


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ({"population": "pop"}, "poisson"),
        ({"dispersion": "estimate"}, "poisson"),
        ({"mean": "0"}, "gaussian"),
        ({"relative": True}, "endemic"),
        ({"shape": ("2", "circle")}, "gamma"),
    ],
)
def test_a_models_flag_names_the_model(flags, model):
    assert request_of(flags).model.name == model


def test_the_list_of_commands_needs_no_model():
    code = "import sys, geoscan.cli; geoscan.cli.main(['--help'], standalone_mode=False);"
    subprocess.run([sys.executable, "-c", f"{code} assert 'numpy' not in sys.modules"], check=True)
