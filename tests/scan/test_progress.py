import numpy as np

from geoscan.core import passes, source
from geoscan.scan import progress
from geoscan.scan.progress import progress_bar


def test_a_wait_that_reports_nothing_still_shows(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    with progress_bar(None):
        passes.report("Brief", 0, 1)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    with progress_bar(None) as bar:
        bar._timer.join()
    assert "Working" in capsys.readouterr().err


def test_a_terminal_gets_one_bar_that_follows_the_stages(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress_bar(True) as bar:
        bar("Fitting", 1, 4)
        bar("Scanning", 3, 4)
        (task,) = bar._display.tasks
    assert (task.description, task.percentage) == ("Scanning", 75)
    assert "75%" in capsys.readouterr().err


def test_an_inner_job_shares_the_bar_unless_it_is_silent(capsys):
    with progress_bar(True) as outer:
        with progress_bar(None) as inner:
            assert inner is outer
            passes.report("Fitting \x1b]0;title\x07", 1, 2)
        with progress_bar(False):
            passes.report("Silent", 1, 2)
    assert "Fitting  ]0;title" in capsys.readouterr().err


def test_a_pass_reports_each_slab_and_sums_as_a_loop_does(monkeypatch):
    monkeypatch.setattr(source, "SLAB_CELLS", 21)
    data, seen = source.Source.of(np.random.default_rng(0).normal(size=(300, 3))), []
    with passes.lending(passes.PROGRESS, lambda *told: seen.append(told)):
        assert passes.total(data, "Summing") == sum(float(s.sum()) for _, s in data.slabs())
    assert list(dict.fromkeys(seen)) == [("Summing", n, 300) for n in (*range(0, 300, 7), 300)]
    runs = list(passes.each_run(data.shape, list, "Listing"))
    assert [(run[0][0], run[-1][1]) for run in runs] == [(0, 133), (133, 266), (266, 300)]
