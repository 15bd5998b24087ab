"""The one tolerance of every test of a false-alarm rate, or of the misses of an interval.

It accepts 90 runs at a rate of 0.25 and 120 at 0.2, but asks for about 620 at 0.05. So a test that
is not about the far tail is cheaper at a large alpha.
"""

from scipy import stats

#: The most chance that a right rate fails, on each side. The suite has some tens of such tests.
FAILS_WHEN_RIGHT = 0.001
#: The most chance that twice the stated rate passes.
PASSES_WHEN_DOUBLED = 0.05


def _count(runs, rate, shared):
    """The distribution of the count. A shared threshold's own level is beta distributed."""
    if shared is None:
        return stats.binom(runs, rate)
    return stats.betabinom(runs, rate * (shared + 1), (1 - rate) * (shared + 1))


def assert_rate(count, runs, rate, *, exact=False, shared=None):
    """``count`` events in independent ``runs`` are no more than ``rate`` explains.

    With ``exact`` they are no fewer either. ``shared`` is the number of replicates, if one
    calibration judges every run. A design that could miss a doubled rate is refused.
    """
    stated = _count(runs, rate, shared)
    fewest = stated.ppf(FAILS_WHEN_RIGHT) if exact else 0
    most = stated.isf(FAILS_WHEN_RIGHT)
    passes = _count(runs, 2 * rate, shared).cdf(most)
    if not passes <= PASSES_WHEN_DOUBLED:  # also where twice the rate is no probability
        raise ValueError(
            f"With {runs} runs, twice a rate of {rate:g} passes with probability {passes:.2f}. "
            "Use more runs or a larger alpha, or move the study to benchmarks/."
        )
    assert fewest <= count <= most, f"{count} of {runs}; {rate:g} allows {fewest:g} to {most:g}"
