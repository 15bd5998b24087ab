import numpy as np
import pytest

from geoscan import InputError
from geoscan.labels.align import align


def test_labels_decide_the_order(outbreak):
    shuffled = outbreak["pop"].isel(x=np.random.default_rng(0).permutation(11))
    np.testing.assert_array_equal(align(shuffled, outbreak.cases, "population"), outbreak["pop"])


def test_plain_arrays_broadcast_in_the_users_order(outbreak):
    cases = outbreak.cases.transpose("x", "y", "time")
    assert align(np.ones(8), cases, "expected").dims == ("time",)
    assert align(np.ones((11, 1, 1)), cases, "expected").dims == ("x",)
    assert align(2.0, cases, "expected").dims == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda pop: pop.isel(x=slice(1, None)), "lacks 1 of the 11 labels of 'x', first x=0"),
        (lambda pop: pop.assign_coords(x=pop.x + 0.5), "lacks 11 of the 11"),
        (lambda pop: pop.reindex(x=range(12)), "has 12 labels"),
        (lambda pop: pop.assign_coords(x=[0] * 11), "repeat"),
        (lambda pop: pop.rename(x="lon"), "dim 'lon' that the data lacks"),
        (lambda pop: pop.drop_vars("x")[:, 1:], "10 cells along 'x'"),
        (lambda pop: pop.values.T, "does not broadcast"),
        (lambda pop: pop.astype(str), "not real numbers"),
    ],
)
def test_a_baseline_on_another_grid_is_refused(outbreak, change, message):
    with pytest.raises(InputError, match=f"population .*{message}"):
        align(change(outbreak["pop"]), outbreak.cases, "population")
