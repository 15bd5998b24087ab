"""The tolerance of the statistical tests keeps its own two error rates."""

import pytest
from scipy import stats

from rates import FAILS_WHEN_RIGHT, PASSES_WHEN_DOUBLED, assert_rate


def accepts(count, runs, rate):
    try:
        assert_rate(count, runs, rate, exact=True)
    except AssertionError:
        return False
    return True


def test_a_right_rate_passes_and_a_doubled_one_fails():
    runs, rate = 90, 0.25
    accepted = [count for count in range(runs + 1) if accepts(count, runs, rate)]
    assert stats.binom.pmf(accepted, runs, rate).sum() >= 1 - 2 * FAILS_WHEN_RIGHT
    assert stats.binom.pmf(accepted, runs, 2 * rate).sum() <= PASSES_WHEN_DOUBLED
    assert 0 not in accepted


@pytest.mark.parametrize(
    ("runs", "rate", "shared"), [(100, 0.05, None), (1000, 0.05, 99), (1000, 0.6, None)]
)
def test_a_design_that_could_miss_a_doubled_rate_is_refused(runs, rate, shared):
    with pytest.raises(ValueError, match="more runs"):
        assert_rate(runs * rate, runs, rate, shared=shared)
