import pandas as pd
import pytest


@pytest.fixture
def geo():
    names = ["Bo", "Port Loko", "Kono"]
    return pd.DataFrame({"code": ["A1", "B2", "C3"], "name": names, "lat": [8, 9, 8.5], "lon": -12})
