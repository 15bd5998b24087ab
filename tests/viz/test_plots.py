import numpy as np
import pytest
import xarray as xr
from matplotlib import dates, pyplot

import geoscan
from geoscan import InputError
from geoscan.coords.values.lazy import lazy_variable
from geoscan.core import source

RANKED = {"n_sim": 0, "top": 1}

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


def curves(figure):
    return {
        line.get_label().split()[0]: line.get_ydata() for ax in figure.axes for line in ax.lines
    }


def outline(ax, number=0):
    (lines,) = (each for each in ax.collections if each.get_gid() == f"block-{number}")
    return lines.get_paths()[0].vertices


@pytest.mark.parametrize(
    "model",
    [
        geoscan.Poisson(population="pop"),
        geoscan.Poisson(expected=7.0),
        geoscan.Binomial(trials="pop"),
        geoscan.Permutation(strata="month"),
        geoscan.Gaussian(correlation="none"),
        geoscan.Gamma(shape=3.0),
        geoscan.Robust(correlation="none"),
    ],
    ids=lambda model: model.name,
)
def test_the_time_course_adds_up_to_the_result(outbreak, model):
    blocks = outbreak.blockscan.identify("cases", model, **RANKED)
    block, drawn = blocks.isel(block=0), curves(outbreak.blockscan.plot(blocks))
    steps = slice(int(block.time_start_index), int(block.time_stop_index))
    averaged = model.name in ("gaussian", "gamma", "robust")
    cells = int(block.n_cells) / (steps.stop - steps.start) if averaged else 1
    for name in ("observed", "expected"):
        assert drawn[name][steps].sum() * cells == pytest.approx(float(block[name]))


def test_each_block_of_a_two_sided_scan_has_its_own_baseline(planted_field):
    planted_field[:2, 7:, :4] -= 4
    model = geoscan.Gaussian(sigma=1, correlation="none")
    blocks = planted_field.blockscan.identify(model, direction="both", n_sim=0, top=2)
    courses = [ax for ax in planted_field.blockscan.plot(blocks).axes if ax.lines]
    levels = [ax.lines[1].get_ydata()[0] for ax in courses]
    np.testing.assert_allclose(levels, blocks.expected / blocks.n_cells)
    assert levels[0] != pytest.approx(levels[1])


def test_a_map_of_counts_is_of_relative_risk(outbreak):
    total = outbreak.assign(cases=outbreak.cases.sum("time"))
    blocks = total.blockscan.identify("cases", geoscan.Poisson(population="pop"), **RANKED)
    ax = pyplot.figure().add_subplot()
    assert total.blockscan.plot(blocks, ax=ax) is ax.figure
    risk = total.cases / total["pop"] / (total.cases.sum() / total["pop"].sum())
    np.testing.assert_allclose(ax.collections[0].get_array(), risk)
    assert (*outline(ax).min(axis=0), *outline(ax).max(axis=0)) == (2.5, 0.5, 6.5, 3.5)


def test_a_baseline_is_never_guessed(outbreak):
    cases, model = outbreak.cases, geoscan.Poisson(population=outbreak["pop"])
    blocks = cases.blockscan.identify(model, **RANKED)
    assert "expected" in curves(cases.blockscan.plot(blocks))
    del blocks.attrs["baseline"]  # as in a result of format 1 or 2
    unknown = cases.blockscan.plot(blocks)
    assert set(curves(unknown)) == {"observed"}
    assert "not known" in " ".join(unknown.axes[0].get_title("left").split())
    assert "expected" in curves(cases.blockscan.plot(blocks, model=model))
    namesake = outbreak.assign(pop=outbreak["pop"] ** 2)
    assert "expected" not in curves(namesake.blockscan.plot(blocks))
    with pytest.raises(InputError, match="does not give the expected values"):
        cases.blockscan.plot(blocks, model=geoscan.Poisson())
    with pytest.raises(InputError, match="from the poisson model"):
        cases.blockscan.plot(blocks, model="gaussian")


def test_a_series_is_shaded_at_its_dates_and_broken_at_gaps(planted_field, white):
    series = planted_field.isel(lat=3, lon=7).drop_isel(time=1).rename(r"$\nothing{$")
    figure = series.blockscan.plot(series.blockscan.identify(white, **RANKED))
    figure.canvas.draw()
    (band,) = figure.axes[0].patches
    assert band.get_x() == dates.date2num(np.datetime64("2021-03-04T12"))
    assert band.get_width() == 4
    assert np.isnan(curves(figure)["observed"]).nonzero()[0].tolist() == [1]
    assert figure.axes[0].get_ylabel() == r"\$\nothing{\$ (K)"


@pytest.mark.parametrize("curvilinear", [False, True])
def test_a_wrapped_block_is_drawn_whole(white, curvilinear):
    lat, lon = np.arange(55.0, -60, -10), np.arange(0.0, 360, 10)
    field = xr.DataArray(np.zeros((12, 36)), {"lat": lat, "lon": lon})
    field[2:4, [34, 35, 0, 1]] = 9
    if curvilinear:
        north, east = np.meshgrid(lat, lon + 180, indexing="ij")
        places = {"lat": (("j", "i"), north), "lon": (("j", "i"), east % 360)}
        field = xr.DataArray(field.values, places, ("j", "i"))
    ax = pyplot.figure().add_subplot()
    field.blockscan.plot(field.blockscan.identify(white, **RANKED), ax=ax)
    x, y = outline(ax).T
    x = x[(x >= ax.get_xlim()[0]) & (x <= ax.get_xlim()[1])]
    assert (x.min() % 360, np.ptp(x)) == pytest.approx((155 if curvilinear else 335, 40))
    # Corners between centres lie on great circles, a little poleward of the parallels.
    assert (y.min(), y.max()) == pytest.approx((20, 40), abs=0.2)


def test_a_lazy_array_is_read_in_slabs(planted_field, white, monkeypatch):
    blocks, sizes = planted_field.blockscan.identify(white, **RANKED), []

    def read(key):
        sizes.append((part := planted_field.variable[key].values).size)
        return part

    lazy = xr.DataArray(lazy_variable(dict(planted_field.sizes), float, read), planted_field.coords)
    monkeypatch.setattr(source, "SLAB_CELLS", 300)
    monkeypatch.setattr("geoscan.models.sample.SAMPLE_CELLS", 300)
    drawn = curves(lazy.blockscan.plot(blocks))
    assert max(sizes) <= planted_field.size / 2
    np.testing.assert_allclose(drawn["observed"], planted_field[:, 2:5, 6:11].mean(["lat", "lon"]))


def test_several_scans_get_a_panel_each_and_the_null_of_the_best(planted_field, white):
    blocks = planted_field[3:6].blockscan.identify(white, dims=["lat", "lon"], n_sim=19, alpha=0.05)
    strong = blocks.isel(block=[0, 1])
    titles = [ax.get_title("left") for ax in planted_field[3:6].blockscan.plot(strong).axes]
    assert sorted(filter(None, titles)) == ["heat, time 2021-03-05", "heat, time 2021-03-06"]
    with pytest.raises(InputError, match="2 by 1 panels"):
        planted_field[3:6].blockscan.plot(strong, ax=pyplot.figure().add_subplot())
    ax = blocks.blockscan.plot_null().axes[0]
    assert sum(bar.get_height() for bar in ax.patches) == 19
    assert ax.lines[0].get_xdata()[0] == blocks.critical_value[int(blocks.time_start_index[0])]
    with pytest.raises(InputError, match="no simulations"):
        planted_field.blockscan.identify(white, **RANKED).blockscan.plot_null()


def test_the_null_of_a_joint_scan_whose_cluster_leaves_out_the_first_stream(districts):
    both = xr.concat([districts * 0 + 8, districts], "disease").assign_coords(disease=["a", "b"])
    blocks = both.blockscan.identify("poisson", joint="disease", n_sim=19, max_blocks=1)
    assert blocks.streams.item() == '["b"]'
    ax = blocks.blockscan.plot_null().axes[0]
    assert sum(bar.get_height() for bar in ax.patches) == 19
