import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.api import dask
from geoscan.cli import main
from geoscan.core import passes, source
from geoscan.models.counts.noise import CountNoise as CountNull
from geoscan.models.gaussian import surrogates as stretch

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


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
def test_a_worker_reads_the_anomalies_of_open_files(client):
    with geoscan.open_files("*.nc", "usual") as usual:
        scores = usual.blockscan.anomalies()
        np.testing.assert_array_equal(client.submit(np.asarray, scores).result(), scores)


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning", "ignore:Consolidated")
def test_the_workers_make_the_passes_and_the_result_is_the_same(client, monkeypatch):
    values = np.random.default_rng(0).normal(280, 2, (140, 4, 5))
    values[124:132, 1:3, 2:4] += 8
    values[125:131, 0, 0] = np.nan
    heat = xr.Dataset({"heat": (("time", "y", "x"), values)}, {"time": np.arange(140)})
    heat.isel(time=slice(70)).to_zarr("heat0.zarr")
    heat.isel(time=slice(70, None)).to_netcdf(
        "heat1.nc", encoding={"heat": {"chunksizes": (70, 2, 2)}}
    )
    monkeypatch.setattr(source, "SLAB_CELLS", 32 * 4 * 5)
    monkeypatch.setattr(passes, "RUN_SLABS", 1)
    monkeypatch.setattr(stretch, "MOST_CELLS", 1)
    options = {"n_sim": 15, "top": 1, "max_blocks": 1, "cache": False}
    options |= {"anomalies": True, "threads": 1}

    model = geoscan.Gaussian(correlation="local")

    def scan(**more):
        """Return the blocks, and the stages that read their second slab in this process."""
        told = set()
        with passes.lending(passes.PROGRESS, lambda stage, done, _: told.add((stage, done))):
            blocks = geoscan.scan_files("heat*", model=model, **options, **more)
        return blocks, {stage for stage, done in told if done == 32}

    (remote, there), (local, here) = scan(client=client.scheduler.address, memory=1), scan()
    xr.testing.assert_identical(remote, local)
    assert (int(remote.n_cells[0]), remote.attrs["n_stretches"]) == (8 * 2 * 2, 2)
    assert {"Fitting the climatology", "Checking the values", "Fitting the noise"} <= here - there


def test_data_in_memory_is_not_sent_for_a_pass(client):
    held = source.Source.of(np.ones((4, 300, 300)))
    with dask.mapper_of(client):
        pids = passes.each_span(held.shape, lambda *span: (os.getpid(), held.size), "Summing")
        assert {pid for pid, _ in pids} == {os.getpid()}
        assert os.getpid() not in passes.each_span(held.shape, lambda *span: os.getpid(), "Asking")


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
