import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.jobs.records import Record
from geoscan.scan.simulation import Simulation

FLAGS = "--population pop --n-sim 19 --out out"
SAMPLE = Path(__file__).parents[1] / "data" / "batch_format_1"


@pytest.fixture(autouse=True)
def _files(outbreak, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, data in (("a", outbreak), ("b", outbreak.roll(x=2))):
        Path(folder).mkdir()
        data.to_netcdf(f"{folder}/in.nc")


def batch(line):
    return CliRunner().invoke(main, ["batch", *line.split()], catch_exceptions=False)


def test_a_result_for_each_input_and_a_table_of_all():
    assert batch(f"a/in.nc b/in.nc a/../a/in.nc {FLAGS}").exit_code == 0
    files, table = pd.read_csv("out/files.csv"), pd.read_csv("out/blocks.csv")
    assert files.file.tolist() == ["../a/in.nc", "../b/in.nc"]
    for row in files.itertuples():
        data = xr.load_dataset(Path("out", row.file))
        alone = data.blockscan.identify("cases", geoscan.Poisson(population="pop"), n_sim=19)
        xr.testing.assert_identical(xr.load_dataset(Path("out", row.result)), alone)
        assert table.z[table.file == row.file].tolist() == pytest.approx(alone.z.values)


def test_a_rerun_does_only_what_changed(outbreak):
    line = f"a/in.nc b/in.nc {FLAGS}"
    assert "2 scanned, 0 up to date" in batch(line).stdout
    Path("a/in.nc").touch()
    assert "0 scanned, 2 up to date" in batch(f"{line} --threads 1 --alpha 0.05").stdout
    before = Path("a/in.nc").stat()
    outbreak.assign(cases=outbreak.cases + 1).to_netcdf("a/in.nc")
    os.utime("a/in.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "1 scanned, 1 up to date" in batch(line).stdout
    next(Path("out/results").glob("*.nc")).write_bytes(b"damaged")
    assert "1 scanned, 1 up to date" in batch(line).stdout
    assert "2 scanned, 0 up to date" in batch(f"{line} --seed 1").stdout


def test_a_bad_file_is_reported_and_the_rest_go_on():
    batch(f"a/in.nc b/in.nc {FLAGS}")
    Path("a/in.nc").write_bytes(Path("a/in.nc").read_bytes()[:3000])
    run = batch(f"a/in.nc absent.nc b/in.nc {FLAGS} --seed 1")
    assert run.exit_code == 2
    assert "Failed: a/in.nc" in run.stderr
    assert pd.read_csv("out/files.csv").status.tolist() == ["failed", "failed", "ok"]
    assert set(pd.read_csv("out/blocks.csv").file) == {"../b/in.nc"}


def test_files_share_a_calibration(monkeypatch):
    runs, simulate = [], Simulation._local
    monkeypatch.setattr(Simulation, "_local", lambda *given: runs.append(1) or simulate(*given))
    run = batch(
        "a/in.nc b/in.nc --var cases --expected 7 --n-sim 19 --seed 61 --out out --progress"
    )
    assert len(runs) == 1
    assert "Scanning 2 files" in run.stderr


def test_a_job_file_equals_its_flags():
    Path("job.toml").write_text(
        'files = ["**/*.nc"]\nout = "out"\npopulation = "pop"\nn-sim = 19\ncache = false\n'
        'max_size = { time = "21D", x = 6 }\ndims = ["time", "y", "x"]\n'
    )
    os.chdir("a")
    assert "2 scanned" in batch("--job ../job.toml").stdout
    assert "0 scanned, 2 up to date, 0 failed" in batch("--job ../job.toml").stdout
    os.chdir("..")
    assert "0 scanned" in batch(f"*/in.nc {FLAGS} --max-size time=21D,x=6 --dims time,y,x").stdout
    assert "2 scanned" in batch("--job job.toml --n-sim 39").stdout


def test_a_job_file_as_it_is_saved_and_typed():
    Path("a").rename("donn\xe9es")
    Path("donn\xe9es/in.nc").rename("donn\xe9es/new.nc")
    clean = 'files = "donn\xe9es/new.nc"\nout = "out"\nmodel = "poisson"\nn_sim = 19\n'
    clean += "population = 'pop'  # Ann's \"people\ncache = false\n"
    Path("job.toml").write_text(clean, encoding="utf-8")
    assert "1 scanned" in batch("--job job.toml").stdout
    for typed in (
        clean.encode("utf-16"),
        clean.replace("\n", "\r").encode("cp1252"),
        f"```toml\n{clean}```\n",
        clean.replace(" ", "\xa0").replace('"out"', "\u201cout\u201d"),
        clean.replace("/", "\\"),
        clean.replace("/new", "\\\\*"),
        clean.replace("\xe9", "e\u0301"),
        clean.replace("n_sim = 19", "N-Sim = 19.0").replace("false", "False"),
        clean.replace("poisson", "Poisson"),
    ):
        Path("job.toml").write_bytes(typed if isinstance(typed, bytes) else typed.encode())
        assert "0 scanned, 1 up to date, 0 failed" in batch("--job job.toml").stdout, typed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "job.toml is empty"),
        ('geo = ""', "geo is empty"),
        ("n_sim = 9\nn-sim = 19", "given twice"),
        ("seed = 1\nmodel = poisson\nn_sim = 9", "'model = poisson'"),
        ("nsim = 9", "Did you mean 'n_sim'"),
        ("n_sim = ", "cannot be read as TOML"),
        ("n_sim = 19.5", "not a valid integer"),
        ("alpha = 2", "between 0 and 1"),
    ],
)
def test_a_bad_job_file(text, message):
    Path("job.toml").write_text(text)
    run = batch("a/in.nc --job job.toml --out out")
    assert run.exit_code == 2
    assert message in run.stderr


def test_no_input_is_overwritten():
    shutil.copy("a/in.nc", "a/blocks.csv")
    run = batch("a/blocks.csv --population pop --out a")
    assert run.exit_code == 2
    assert Path("a/blocks.csv").read_bytes() == Path("a/in.nc").read_bytes()


def test_a_file_name_stays_text():
    shutil.copy("a/in.nc", "=1+1.nc")
    batch("=1+1.nc --population pop --n-sim 19 --out .")
    assert set(pd.read_csv("blocks.csv").file) == {"'=1+1.nc"}


def test_format_1_is_read_and_a_later_one_refused(monkeypatch):
    shutil.copytree(SAMPLE, ".", dirs_exist_ok=True)
    (path,) = Path("out/results").glob("*.json")
    monkeypatch.setattr("geoscan.jobs.batch.__version__", Record.read(path).geoscan_version)
    line = "counts.nc --expected 2 --n-sim 19 --out out"
    assert "0 scanned, 1 up to date, 0 failed. 1 block" in batch(line).stdout
    path.write_text(json.dumps({"format_version": 2}))
    assert "Upgrade geoscan" in batch(line).stderr


@pytest.mark.parametrize("start", ["15/01/2024", "1/15/2024", "15 Jan 2024", "01/02/2024", ""])
def test_a_start_is_read_as_it_is_typed_or_refused(start):
    weeks = pd.date_range("2024-01-01", periods=8, freq="7D")
    table = pd.DataFrame({"code": "a", "lat": 1, "lon": 2, "date": weeks, "cases": 3})
    if "15" in start:
        assert geoscan.places(table, "code", "date", start=start)["time"][0] == weeks[2]
    else:
        with pytest.raises(geoscan.InputError, match="not a date, or could be two"):
            geoscan.places(table, "code", "date", start=start)


def test_files_are_judged_against_one_climatology_until_it_changes():
    """Simulated months. The last year is warm throughout, which its own mean would hide."""
    months = pd.date_range("2000-01-01", periods=12 * 22, freq="MS")
    values = np.random.default_rng(0).normal(280, 1, (len(months), 5, 5))
    values[-12:, 1:4, 1:4] += 3
    coords = {"time": months, "y": np.arange(5.0), "x": np.arange(5.0)}
    heat = xr.DataArray(values, coords, name="heat", attrs={"units": "K"})
    Path("years").mkdir()
    for year in ("2020", "2021"):
        heat.sel(time=year).to_netcdf(f"years/{year}.nc")
    Path("years/job.toml").write_text(
        'files = ["*.nc"]\nout = "../out"\nclimatology = "normal.nc"\nn_sim = 19\nthreads = 1'
    )

    def against(record):
        record[:240].blockscan.climatology().to_netcdf("years/normal.nc")
        return batch("--job years/job.toml").stdout

    assert "2 scanned, 0 up to date, 0 failed" in against(heat)
    best = pd.read_csv("out/blocks.csv").sort_values("z").iloc[-1]
    assert (best.file, best.n_cells) == ("../years/2021.nc", 108)
    assert best.mean_anomaly == pytest.approx(3, abs=4 / 108**0.5)
    alone = geoscan.scan_files("years/2021.nc", anomalies="years/normal.nc", n_sim=19, threads=1)
    assert alone.z[0] == pytest.approx(best.z)
    assert "0 scanned, 2 up to date" in against(heat)
    assert "2 scanned, 0 up to date" in against(heat.copy(data=values - 1))
    moved = pd.read_csv("out/blocks.csv").sort_values("z").iloc[-1]
    assert moved.observed > best.observed
    shutil.copy("years/normal.nc", "out/results")
    refused = batch("--job years/job.toml --climatology out/results/normal.nc")
    assert (refused.exit_code, "where the batch writes" in refused.stderr) == (2, True)
