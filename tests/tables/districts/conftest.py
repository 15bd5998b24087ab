import pandas as pd
import pytest


@pytest.fixture
def towns():
    return pd.DataFrame(
        {
            "code": ["08111", "08115", "09162"],
            "name": ["Stuttgart", "Böblingen", "München"],
            "people": [600, 400, 1000],
            "lat": [48.78, 48.68, 48.14],
            "lon": [9.17, 8.95, 11.58],
        }
    )
