"""The account of a reading adds up to what pandas counts."""

import re

import numpy as np
import pandas as pd
import pytest

from registers import WEEKS, by_place, draw, on_grid, rows, stacked


def entries(cases):
    """Return the rows and the cases on each line of the account, by its first word."""
    found = {"Read": [], "Left": [], "Added": [], "Used": []}
    pattern = r"^(Read|Left|Added|Used)(?: out)? (?:([\d,]+) rows? [^(\n]*\()?(-?[\d,.]+) case"
    for word, *sizes in re.findall(pattern, cases.attrs["account"], re.M):
        found[word].append([float(size.replace(",", "") or 0) for size in sizes])
    return {word: np.reshape(sizes, (-1, 2)).sum(0) for word, sizes in found.items()}


@pytest.mark.parametrize("seed", range(20))
def test_every_row_and_case_is_accounted_for(seed):
    rng = np.random.default_rng(seed)

    def maybe():
        return rng.random() < 0.5

    layers = {name: draw(rng.uniform(2, 20), rng.integers(999)) for name in "abc"}
    table = stacked("alter", layers).astype({"wert": float})
    for column in ("wert", "datum", "kreis"):
        table.loc[rng.choice(len(table), rng.choice([0, 5])), column] = None
    table.loc[table["kreis"].isna(), "lat"] = None
    options = {"start": WEEKS[3]} if maybe() else {}
    right = table.dropna()
    right = right[right["datum"] >= options.get("start", WEEKS[0])]
    if maybe():
        table = pd.concat([table, right[-30:]])
    if maybe():
        table = pd.concat([table.assign(art="x"), rows(draw(3, seed), alter="a", art="y")])
        options["where"] = {"art": "x"}
    if maybe():
        options["by"] = "alter"
    cases = (by_place if maybe() else on_grid)(table.sample(frac=1, random_state=seed), **options)

    found = entries(cases)
    assert found["Read"].tolist() == [len(table), table["wert"].sum()]
    assert (found["Read"] - found["Left"]).tolist() == [len(right), right["wert"].sum()]
    assert cases.sum() == right["wert"].sum()
    if found["Left"].any():
        assert found["Used"].tolist() == [len(right), right["wert"].sum()]
    names = ("rows_read", "cases_read", "rows_left_out", "cases_left_out")
    assert [cases.attrs[name] for name in names] == [*found["Read"], *found["Left"]]


def test_cases_that_are_filled_in_or_lost_with_their_place_are_entered():
    counts = draw(3)
    table = stacked(
        "sex", {"m": np.where(np.isin(counts, [1, 2]), np.nan, counts), "f": draw(4, 1)}
    )
    for options in ({"suppressed": (1, 2)}, {"population": "einwohner"}):
        cases = by_place(table, **options)
        found = entries(cases)
        assert found["Read"].tolist() == [len(table), table["wert"].sum()]
        assert (found["Read"] - found["Left"] + found["Added"]).tolist() == found["Used"].tolist()
        assert found["Used"][1] == cases.sum() != table["wert"].sum()


def test_every_column_is_named_with_its_role():
    table = stacked("sex", {"m": draw(3), "f": draw(4, 1)}).assign(tote=0, quelle="RKI")
    assert by_place(table).attrs["account"].splitlines()[-1] == (
        "Columns: place 'kreis'; time 'datum'; cases 'wert'; added up over 'sex'; "
        "numbers not read 'tote'; not read 'quelle'."
    )
