import os
import signal
import sys
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.noise.counts import CountNoise as CountNull

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "silence_logs": 50}
    with (
        distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


@pytest.fixture(autouse=True)
def _files(outbreak, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = outbreak.assign(usual=0.004 * outbreak["pop"] * (1 + outbreak.time.dt.day / 500))
    data.isel(time=slice(4)).to_netcdf("a.nc")
    data.isel(time=slice(4, None)).to_netcdf("b.nc")


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
@pytest.mark.parametrize(
    "model",
    [geoscan.Poisson(expected="usual"), geoscan.Permutation(), geoscan.Gaussian(), "robust"],
)
def test_replicates_are_the_same_on_a_cluster(client, model):
    options = {"n_sim": 39, "top": 1, "max_blocks": 1, "cache": False, "memory": 1}
    with distributed.get_task_stream(client) as tasks:
        remote = geoscan.scan_files("*.nc", "cases", model, client=client, **options)
    xr.testing.assert_identical(remote, geoscan.scan_files("*.nc", "cases", model, **options))
    assert len(tasks.data) >= 3


def test_a_batch_is_the_same_on_a_cluster(client):
    Path("bad.nc").write_text("not netCDF")
    line = ["batch", "*.nc", "--var", "cases", "--population", "pop", "--n-sim", "19", "--no-cache"]
    for extra in (["--out", "here"], ["--out", "there", "--scheduler", client.scheduler.address]):
        run = CliRunner().invoke(main, [*line, *extra], catch_exceptions=False)
        assert "2 scanned, 0 up to date, 1 failed" in run.stdout
    assert Path("there/blocks.csv").read_bytes() == Path("here/blocks.csv").read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_killing_a_worker_changes_nothing(client, outbreak, tmp_path):
    victim = tmp_path / "victim"

    def arm():
        draw = CountNull.draw

        def die_once(null, rng):
            if not victim.exists():
                victim.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return draw(null, rng)

        CountNull.draw = die_once

    model, options = geoscan.Poisson(population="pop"), {"n_sim": 199, "cache": False}
    client.run(arm)
    remote = outbreak.blockscan.identify("cases", model, client=client, **options)
    assert victim.exists()
    xr.testing.assert_identical(remote, outbreak.blockscan.identify("cases", model, **options))


def test_a_client_must_be_one(outbreak):
    with pytest.raises(geoscan.InputError, match="or a scheduler's address"):
        outbreak.cases.blockscan.identify(client=4)


def test_a_missing_extra_is_named(outbreak, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(geoscan.InputError, match=r"pip install 'dask\[distributed\]'"):
        outbreak.cases.blockscan.identify(client=object())
