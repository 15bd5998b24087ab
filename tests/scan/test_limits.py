"""Requests past a limit are refused before any data is read."""

import numpy as np
import pytest

from geoscan import Gaussian, InputError
from geoscan.core.domain import Grid
from geoscan.core.source import Source
from geoscan.scan import engine, limits
from geoscan.scan.options import Options


def unread(start, stop):
    raise AssertionError("the data was read")


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2,) * 9, {}, "9 dims"),
        ((1 << 21, 1 << 10, 1 << 10), {}, "cells; the limit"),
        ((20_000_000, 2), {}, "leading dim"),
        ((365, 180, 360), {"search": "exhaustive"}, r"7.1e\+13 boxes.*multiscale"),
        ((365, 720, 1440), {"memory": 10**9}, r"about [\d,]+ MB, but 1,000 MB is allowed"),
        ((10, 10), {"n_sim": 10**8}, "past the limit"),
    ],
)
def test_refusals(shape, options, message):
    with pytest.raises(InputError, match=message):
        engine.run(Source(shape, unread), "auto", Grid.plain(shape), Options(**options))


def test_the_memory_at_hand_is_a_limit(monkeypatch):
    monkeypatch.setattr(limits.machine, "free_memory", lambda: 10**8)
    shape = (50, 500, 500)
    with pytest.raises(InputError, match="100 MB is free"):
        engine.run(Source(shape, unread), Gaussian(), Grid.plain(shape), Options())


def test_threads_give_way_before_a_refusal():
    assert limits.threads_that_fit(10**8, 8, 25 * 10**7, "The scan") == 2


def test_running_out_of_memory_is_a_plain_error():
    def read(start, stop):
        return np.empty(1 << 58)

    with pytest.raises(InputError, match="Memory ran out"):
        engine.run(Source((4, 4), read), Gaussian(), Grid.plain((4, 4)), Options())
