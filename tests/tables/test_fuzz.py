import runpy
from collections import Counter
from pathlib import Path

import pytest

FUZZ = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "fuzz_tables.py"))


@pytest.mark.parametrize("name", FUZZ["PARSERS"])
def test_damaged_input_is_read_or_refused(name, tmp_path):
    runs = 100 if name in ("dates", "numbers") else 20
    outcomes = Counter(
        FUZZ["attempt"](FUZZ["PARSERS"][name], seed, tmp_path) for seed in range(runs)
    )
    assert outcomes.keys() - {"slow"} == {"read", "refused"}
