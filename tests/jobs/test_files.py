import itertools
import pickle
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import geoscan
from geoscan.cli import main
from geoscan.core import source
from geoscan.io import handles
from geoscan.io.archive import open_archive
from geoscan.io.netcdf import open_netcdf
from geoscan.models import sample

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

STEPS = 24
CASES = {
    "gaussian": ("heat", geoscan.Gaussian(), False),
    "anomalies": ("heat", geoscan.Gaussian(), True),
    "robust": ("heat", geoscan.Robust(), False),
    "gamma": ("wait", geoscan.Gamma(shape=4), False),
    "expected": ("cases", geoscan.Poisson(expected="mean"), False),
    "population": ("cases", geoscan.Poisson(population="pop", dispersion="estimate"), False),
    "binomial": ("cases", geoscan.Binomial("pop"), False),
    "permutation": ("cases", geoscan.Permutation(), False),
}


def simulated(seed):
    rng = np.random.default_rng(seed)
    dims, signal = ("time", "lat", "lon"), np.zeros((STEPS, 6, 7))
    signal[5:10, 1:3, 1:4] = signal[16:19, 3:6, 4:7] = 1
    pop = rng.integers(500, 1500, signal.shape[1:])
    mean = 0.01 * pop * rng.uniform(0.9, 1.1, (STEPS, 1, 1))
    heat = rng.normal(280 + 3 * signal)
    heat[rng.random(heat.shape) < 0.03] = np.nan
    return xr.Dataset(
        {
            "heat": (dims, heat.astype(np.float32)),
            "wait": (dims, rng.gamma(4, 1 + 2 * signal)),
            "cases": (dims, rng.poisson(mean * (1 + 2 * signal))),
            "mean": (dims, mean),
            "pop": (dims[1:], pop),
        },
        {
            "time": pd.date_range("2021-03-01", periods=STEPS),
            "lat": np.linspace(45.1, 44.6, 6),
            "lon": np.linspace(10.1, 10.7, 7),
        },
    )


def write(folder, *parts, **keywords):
    paths = [Path(folder) / f"{name}.nc" for name in "zyxwvutsrq"[: len(parts)]]
    for part, path in zip(parts, paths, strict=True):
        part.to_netcdf(path, **keywords)
    return paths


def joined(paths, name="heat", baselines=(), duplicates="error"):
    with open_archive(paths, name, set(baselines), duplicates) as (dataset, _):
        return dataset.compute()


def steps(data, start, stop):
    return data.isel(time=slice(start, stop))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=3, deadline=None, phases=[Phase.generate])  # shrinking takes minutes
@given(
    seed=st.integers(0, 1000),
    cuts=st.sets(st.integers(1, STEPS - 1), min_size=1, max_size=5),
    overlap=st.integers(0, 2),
    slab_steps=st.integers(7, 13),
    order=st.randoms(use_true_random=False),
)
def test_streamed_equals_in_memory(case, seed, cuts, overlap, slab_steps, order):
    name, model, departures = CASES[case]
    data = simulated(seed)
    spans = itertools.pairwise([0, *sorted(cuts), STEPS])
    parts = [steps(data, start, stop + overlap) for start, stop in spans]
    order.shuffle(parts)
    options = {"n_sim": 15, "top": 2, "max_blocks": 3, "cache": False, "threads": 1}
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "SLAB_CELLS", slab_steps * 6 * 7)
        paths = write(folder, *parts)
        streamed = geoscan.scan_files(paths, name, model, memory=1, anomalies=departures, **options)
        if departures:
            data[name] = data[name].blockscan.anomalies()
        held = data.blockscan.identify(name, model, **options)
    assert held.sizes["block"] >= 2
    xr.testing.assert_identical(streamed, held)


@pytest.mark.parametrize("how", ["files", "lazy", "dask"])
def test_nothing_is_loaded_whole(tmp_path, monkeypatch, white, how):
    data = simulated(0)[["wait"]]
    whole, *paths = write(tmp_path, data, steps(data, 0, 20), steps(data, 20, 24))
    monkeypatch.setattr(source, "SLAB_CELLS", data.wait.size // 3)
    monkeypatch.setattr(sample, "SAMPLE_CELLS", data.wait.size // 3)
    monkeypatch.setattr("geoscan.coords.values.lazy.SAMPLE_CELLS", data.wait.size // 12)
    options = {"n_sim": 0, "top": 1, "max_blocks": 1, "threads": 1}
    expected = data.blockscan.identify("wait", white, **options)
    sizes, read = [], handles.Stored.__call__

    def counted(stored, key):
        values = read(stored, key)
        sizes.append(values.size)
        return values

    monkeypatch.setattr(handles.Stored, "__call__", counted)
    if how == "files":
        blocks = geoscan.scan_files(paths, "wait", white, memory=1, **options)
    else:
        with open_netcdf(whole) as opened:
            lazy = opened.chunk(time=8) if how == "dask" else opened
            blocks = lazy.blockscan.identify("wait", white, memory=1, **options)
    xr.testing.assert_identical(blocks, expected)
    assert max(sizes) <= data.wait.size / 2
    assert sum(sizes) > 2 * data.wait.size  # read again for each pass, so not kept


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("names", [["a.nc"], ["a.zarr"], ["b.zarr", "a.nc"]])
def test_open_files_gives_what_scan_files_scans(tmp_path, white, names):
    data = simulated(0)[["heat", "cases"]]
    data["heat"][3, 2, 2] = 999
    data["heat"].attrs["valid_max"] = np.float32(400)
    for name, part in zip(names, np.array_split(np.arange(STEPS), len(names)), strict=True):
        share = data.isel(time=part)
        (share.to_netcdf if name.endswith(".nc") else share.to_zarr)(tmp_path / name)
    options = {"n_sim": 0, "top": 2, "threads": 1, "memory": 1}
    with geoscan.open_files(tmp_path / "*", "heat") as heat:
        xr.testing.assert_equal(pickle.loads(pickle.dumps(heat)), data.heat.where(data.heat < 400))
        xr.testing.assert_equal(
            heat.blockscan.identify(white, **options),
            geoscan.scan_files(tmp_path / "*", "heat", white, **options),
        )
    with pytest.raises(geoscan.InputError, match="several variables: "):
        geoscan.open_files(tmp_path / "*")


def test_anomalies_of_open_files_stay_in_the_files(tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(400, 20, 20))
    data = xr.DataArray(values, {"time": np.arange(400)}, ("time", "y", "x"), "heat")
    paths = write(tmp_path, steps(data, 0, 150), steps(data, 150, 400))
    monkeypatch.setattr(source, "SLAB_CELLS", 40 * 20 * 20)
    with geoscan.open_files(paths) as heat:
        sent = pickle.dumps(heat.blockscan.anomalies())
        assert len(sent) < values.nbytes / 10
        xr.testing.assert_identical(pickle.loads(sent), data.blockscan.anomalies())


def test_each_file_has_its_own_packing_and_the_finer_copy_is_kept(tmp_path):
    data = simulated(0)[["heat"]]
    paths = [tmp_path / "coarse.nc", tmp_path / "fine.nc"]
    for path, span, scale, offset in zip(
        paths, [(0, 14), (12, 24)], [0.1, 0.001], [0.0, 280.0], strict=True
    ):
        packing = {"dtype": "i2", "scale_factor": scale, "add_offset": offset, "_FillValue": -9999}
        steps(data, *span).to_netcdf(path, encoding={"heat": packing})
    coarse, fine = map(xr.load_dataset, paths)
    xr.testing.assert_equal(joined(paths), xr.concat([steps(coarse, 0, 12), fine], "time"))


def test_repeats_that_differ_name_both_files_and_the_flag(tmp_path):
    data = simulated(0)[["cases"]]
    paths = write(tmp_path, steps(data, 9, 24) + 1, steps(data, 0, 10))
    with pytest.raises(geoscan.InputError, match=r"2021-03-10 .*y\.nc and .*z\.nc.*--duplicates"):
        joined(paths, "cases")
    for policy, added in (("first", 0), ("last", 1)):
        assert (joined(paths, "cases", (), policy).cases[9] == data.cases[9] + added).all()


def test_rounding_and_the_order_of_dims_make_no_other_grid(tmp_path):
    data = simulated(0)[["heat"]]
    other = steps(data, 10, 24).transpose("lon", "time", "lat")
    other = other.assign_coords(lat=other.lat.astype(np.float32))
    xr.testing.assert_identical(joined(write(tmp_path, steps(data, 0, 10), other)), data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign_coords(lon=d.lon + 0.01), "lon=10.11 in place of 10.1"),
        (lambda d: d.isel(lat=slice(1, None)), "has the sizes"),
        (lambda d: d.assign_coords(height=10.0), "height=10 in place of 2"),
        (lambda d: d.assign(heat=d.heat.assign_attrs(units="degC")), "units of 'degC'"),
        (lambda d: d.convert_calendar("noleap"), "noleap calendar"),
        (lambda d: d.drop_vars("time"), "no time coordinate"),
        (lambda d: d.rename(heat="warmth"), "Unknown variable 'heat'"),
    ],
)
def test_a_file_that_does_not_belong_is_named(tmp_path, change, message):
    data = simulated(0)[["heat"]].assign_coords(height=2.0)
    with pytest.raises(geoscan.InputError, match=rf"y\.nc.*{message}"):
        joined(write(tmp_path, steps(data, 0, 10), change(steps(data, 10, 24))))


def test_single_steps_each_with_its_own_population(tmp_path):
    data = steps(simulated(0)[["cases", "pop"]], 0, 3)
    parts = [data.isel(time=k).assign(pop=data["pop"] + k) for k in range(3)]
    whole = joined(write(tmp_path, *parts), "cases", ["pop"])
    xr.testing.assert_equal(whole, xr.concat(parts, "time", data_vars="all"))


def test_coordinates_that_change_with_time_are_joined_and_units_may_be_respelt(tmp_path):
    data = simulated(0)[["cases", "mean"]].set_coords("mean")
    parts = [steps(data, 0, 9), steps(data, 9, 24)]
    for part, units in zip(parts, ("K", "kelvin"), strict=True):
        part["cases"] = part["cases"].assign_attrs(units=units)
    xr.testing.assert_equal(joined(write(tmp_path, *parts), "cases"), data)


def test_dates_within_and_beyond_numpy_years(tmp_path):
    time = xr.date_range("2258", periods=8, freq="YS", use_cftime=True)
    data = xr.Dataset({"heat": ("time", np.arange(8.0))}, {"time": time})
    whole = joined(write(tmp_path, steps(data, 0, 3), steps(data, 3, 8)))
    assert whole.time.dt.year.values.tolist() == list(range(2258, 2266))


def test_threads_share_a_few_open_files(tmp_path):
    data = simulated(0)[["heat"]]
    paths = write(tmp_path, *(steps(data, k, k + 3) for k in range(0, STEPS, 3)))

    def n_open():
        return sum(Path(f.path).parent == tmp_path for f in psutil.Process().open_files())

    with open_archive(paths, "heat", set()) as (dataset, _), ThreadPoolExecutor(4) as pool:
        heat = pickle.loads(pickle.dumps(dataset.heat.variable))
        starts = np.random.default_rng(0).integers(0, STEPS, 60)
        for start, read in zip(
            starts, pool.map(lambda k: heat[k : k + 5].values, starts), strict=True
        ):
            np.testing.assert_array_equal(read, data.heat[start : start + 5])
        assert 0 < n_open() <= handles.MAX_OPEN
    assert n_open() == 0


def test_a_file_replaced_during_a_scan_is_refused(tmp_path):
    data = simulated(0)[["heat"]]
    *paths, other = write(tmp_path, steps(data, 0, 9), steps(data, 9, 24), steps(data, 9, 20))
    with open_archive(paths, "heat", set()) as (dataset, _):
        other.replace(paths[1])
        with pytest.raises(geoscan.InputError, match=r"y\.nc changed while it was read"):
            dataset.compute()


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_classic_file_short_of_one_value_is_refused(tmp_path, kind, unlimited):
    data = simulated(0)[["heat", "wait"]].assign_attrs(title="température", levels=[1.0, 2.0])
    (path,) = write(tmp_path, data, format=kind, engine="netcdf4", unlimited_dims=unlimited)
    with open_netcdf(path) as whole:
        xr.testing.assert_equal(whole, data)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(geoscan.InputError, match="cut short"):
        open_netcdf(path)


def test_hadgem_has_a_month_in_two_files(real_data):
    paths = sorted((real_data / "hadgem_360day").glob("*.nc"))
    options = {"anomalies": {"trend": True}, "n_sim": 0, "top": 2, "max_blocks": 2}
    with pytest.raises(geoscan.InputError, match=r"2099-12-16.*208012-209912.*209912-212411"):
        geoscan.scan_files(paths, "tas", **options)
    blocks = geoscan.scan_files(paths[::-1], "tas", duplicates="last", memory=1, **options)
    coder = xr.coders.CFDatetimeCoder(use_cftime=True)
    whole = xr.concat([xr.load_dataset(p, decode_times=coder).tas for p in paths], "time")
    departures = whole.drop_duplicates("time", keep="last").blockscan.anomalies(trend=True)
    held = departures.blockscan.identify(n_sim=0, top=2, max_blocks=2)
    names = ["time_start", "time_end", "time_start_index", "lat_start", "lon_start", "z"]
    xr.testing.assert_equal(blocks[names], held[names])
    assert '"time": 3529' in blocks.attrs["grid_sizes"]


def test_nemo_is_dated_by_an_auxiliary_coordinate():
    paths = sorted(Path(pytest.importorskip("iris_sample_data").path, "NEMO").glob("*.nc"))
    model, options = geoscan.Gaussian(correlation="none"), {"n_sim": 0, "top": 1, "max_blocks": 1}
    blocks = geoscan.scan_files(paths[::-1], "tos", model, memory="8MB", **options)
    files = [xr.load_dataset(path, decode_coords="all") for path in paths]
    whole = xr.concat(files, "time_counter", "minimal", "minimal", "override")
    xr.testing.assert_equal(blocks, whole.blockscan.identify("tos", model, **options))
    assert (blocks.time_centered_start.item().month, blocks.time_centered_end.item().month) == (
        1,
        3,
    )


def test_the_command_scans_files_as_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = simulated(0)
    write(tmp_path, steps(data, 0, 7), steps(data, 7, 24))
    line = "scan *.nc --var cases --population pop --n-sim 19 --memory 1kB --out"
    refused = CliRunner().invoke(main, [*line.split(), "y.nc"])
    assert (refused.exit_code, "is an input" in refused.stderr) == (2, True)
    assert CliRunner().invoke(main, [*line.split(), "b.nc"]).exit_code == 0
    held = data.blockscan.identify("cases", geoscan.Poisson(population="pop"), n_sim=19)
    xr.testing.assert_identical(xr.load_dataset("b.nc"), held)


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        ([], {}, "No file was given"),
        ("absent/*.nc", {}, "No file matches"),
        ([3], {}, "Give file names"),
        ("a.nc", {"duplicates": "lats"}, "Did you mean 'last'"),
        ("a.nc", {"nsim": 9}, "Did you mean 'n_sim'"),
        ("a.nc", {"anomalies": {"trends": True}}, "Did you mean 'trend'"),
    ],
)
def test_bad_arguments(paths, options, message):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.scan_files(paths, **options)
