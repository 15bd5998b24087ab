"""Every keyword of ``identify``, with every model, on grids and places, by every route.

A pairing is honoured, refused by name, or warned of by name where it has no meaning. What a release
accepted is never expected to be refused. Only the public surface is used; the data is simulated.
"""

import dataclasses
import functools
import inspect
import itertools
import json
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main

HONOURED, REFUSED, WARNED = "honoured", "refused", "warned"

#: Each model: its class, its arguments, and the kind of data that it takes.
MODELS = {
    "white": (geoscan.Gaussian, {"correlation": "none"}, "values"),
    "shared": (geoscan.Gaussian, {"correlation": "shared"}, "values"),
    "local": (geoscan.Gaussian, {"correlation": "local"}, "values"),
    "robust": (geoscan.Robust, {"bins": 2, "correlation": "none"}, "values"),
    "gamma": (geoscan.Gamma, {"shape": 20}, "amounts"),
    "poisson": (geoscan.Poisson, {}, "counts"),
    "binomial": (geoscan.Binomial, {"trials": 400}, "counts"),
    "permutation": (geoscan.Permutation, {}, "counts"),
    "overdispersed": (geoscan.NegativeBinomial, {"expected": 20}, "counts"),
    "endemic": (geoscan.Endemic, {}, "counts"),
}


class Case(NamedTuple):
    model: str
    domain: str

    def __str__(self):
        return "-".join(self)

    @property
    def kind(self):
        return MODELS[self.model][2]

    def is_in(self, words):
        """Whether all the words describe it: its model, its domain or its kind of data."""
        return set(words.split()) <= {*self, self.kind}


CASES = [Case(*pair) for pair in itertools.product(MODELS, ["grid", "places"])]
CASES.remove(NO_SUCH_CASE := Case("shared", "places"))

# ----------------------------------------------------------------------------------------- the data

SHAPE = STEPS, ROWS, COLUMNS = 68, 6, 8
#: These models need a long record. The others get its last steps, which is quicker.
LONG, SHORT_STEPS = ("local", "robust", "endemic", "overdispersed"), 24
WEEKS = pd.date_range("2020-01-06", periods=STEPS, freq="7D")
#: The same cells as places about 11 km apart, moved a little so that no two distances tie.
POINTS = 0.1 * np.argwhere(np.ones(SHAPE[1:])) + np.random.default_rng(0).normal(0, 0.005, (48, 2))
KM_PER_DEGREE = 111.2

#: The cells of each scene that are raised (above 0) or lowered, by so many standard deviations.
SCENES = {
    "present": [
        (np.s_[-8:, :4, 2:6], 4),
        (np.s_[-4:, 4:, [6, 7, 0, 1]], 4),
        (np.s_[-6:, :2, :2], -4),
        (np.s_[-1, 0, 7], 8),
    ],
    "past": [(np.s_[-14:-8, :4, 2:6], 4), (np.s_[-4:, 4:, :2], 4)],
    "new year": [(np.s_[[-4, -3, -2, -1, 0, 1, 2, 3], :4, 2:6], 4)],
    "everywhere": [(np.s_[-4:], 4)],
    "strip": [(np.s_[-4:, 2, 1:7], 4)],
    "up and down": [(np.s_[-6:, :2, :2], -4), (np.s_[-6:, 4:, 6:], 4)],
    "two risks": [(np.s_[-4:, :3, :4], 2.5), (np.s_[-4:, 4:, 6:], 5.5)],
    "quiet": [],
}
#: Scenes with one more dim, which has no order.
UNORDERED = {
    "members": ("member", [0, 1], {"standard_name": "realization"}),
    "labels": ("member", ["north", "south"]),
}


def data_of(case, scene):
    return simulated(scene, case.kind, case.domain, STEPS if case.model in LONG else SHORT_STEPS)


@functools.cache
def simulated(scene, kind, domain, steps):
    if scene in UNORDERED:
        both = [simulated(each, kind, domain, steps) for each in ("present", "strip")]
        return xr.concat(both, "member").assign_coords(member=UNORDERED[scene])
    rng, shift = np.random.default_rng(1), np.zeros((steps, ROWS, COLUMNS))
    for cells, by in SCENES[scene]:
        shift[cells] = by
    mean = 20 * np.exp(shift / np.sqrt(20))
    values = {
        "values": rng.normal(shift),
        "amounts": rng.gamma(20, mean / 20),
        "counts": rng.poisson(mean),
    }[kind]
    if domain == "grid":
        coords = {
            "time": WEEKS[:steps],
            "lat": np.arange(ROWS) / 10,
            "lon": np.arange(COLUMNS) / 10,
        }
        return xr.DataArray(values, coords, tuple(coords), "v")
    coords = {"time": WEEKS[:steps], "place": [f"{k:02}" for k in range(len(POINTS))]}
    coords |= {"lat": ("place", POINTS[:, 0]), "lon": ("place", POINTS[:, 1])}
    return xr.DataArray(values.reshape(steps, -1), coords, ("time", "place"), "v")


def model_of(case):
    kind, arguments, _ = MODELS[case.model]
    return kind(**arguments)


def quick(case):
    return {"threads": 1} | ({} if case.model == "endemic" else {"n_sim": 19})


# --------------------------------------------------------------------------------------- the checks


class Answer(NamedTuple):
    """A result, or None and the error. ``said`` are the warnings."""

    blocks: xr.Dataset | None
    said: list[str]
    error: str = ""


def answer_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except geoscan.InputError as error:
            return Answer(None, [], str(error))
    return Answer(
        result, [str(w.message) for w in caught if w.category is geoscan.AssumptionWarning]
    )


_answers = {}


def in_python(case, scene, options):
    key = case, scene, repr(sorted(options.items()))
    if key not in _answers:
        data = data_of(case, scene)
        scan = functools.partial(geoscan.identify, data, model_of(case), **quick(case) | options)
        _answers[key] = answer_of(scan)
    return _answers[key]


def names(text, keyword):
    """Whether a message names a keyword or its flag."""
    return bool(re.search(rf"\b{keyword.replace('_', '[_-]')}\b", text))


@dataclasses.dataclass
class Scan:
    """A result, and the means to measure its blocks."""

    blocks: xr.Dataset
    case: Case
    data: xr.DataArray

    def __getattr__(self, name):
        found = getattr(self.blocks, name)
        return found.values if isinstance(found, xr.DataArray) else found

    def __len__(self):
        return self.blocks.sizes["block"]

    def sides(self, dim):
        if dim == "place":
            return self.n_places
        return getattr(self, f"{dim}_stop_index") - getattr(self, f"{dim}_start_index")

    def maps(self):
        """Whether each cell of the map is in each block, (blocks, cells)."""
        masks = (self.data.blockscan.mask(self.blocks.isel(block=[k])) for k in range(len(self)))
        return np.array([mask.any("time").values.ravel() for mask in masks])

    def shares(self):
        """The people are spread evenly, but Permutation weighs by the cases."""
        people = self.data.sum("time").values.ravel() ** (self.case.model == "permutation")
        return self.maps() @ people / people.sum()

    def radii(self):
        """From the place that would best serve as a block's centre to its furthest member."""
        km = KM_PER_DEGREE * np.linalg.norm(POINTS - POINTS[:, None], axis=2)
        return np.array([km[:, members].max(axis=1).min() for members in self.maps()])


def only_with_it(holds):
    """Something holds of all the blocks, and would not without the keyword."""

    def check(scan, without):
        assert len(scan), "nothing was found"
        assert np.all(holds(scan)), "it does not hold"
        assert not np.all(holds(without)), "it holds anyway, so this scene tests nothing"

    return check


def always(holds):
    """The same where some default may already see to it."""

    def check(scan, without):
        assert len(scan), "nothing was found"
        assert np.all(holds(scan)), "it does not hold"

    return check


def changes(measure, how=np.not_equal):
    def check(scan, without):
        assert np.any(how(measure(scan), measure(without))), "it changes nothing"

    return check


def same_answer(scan, without):
    xr.testing.assert_equal(scan.blocks, without.blocks)
    np.testing.assert_array_equal(scan.null_maxima, without.null_maxima)


def raises_the_level(scan, without):
    assert scan.critical_value < without.critical_value
    np.testing.assert_array_equal(scan.significant, scan.p_value <= 0.5)


def adds(name, holds):
    """The same blocks, with one more variable."""

    def check(scan, without):
        xr.testing.assert_equal(scan.blocks.drop_vars(name), without.blocks)
        assert np.all(holds(scan))

    return check


def lists_boxes(scan, without):
    if scan.case.domain == "grid":
        same_answer(scan, without)
    else:
        only_with_it(lambda s: [np.ptp(np.flatnonzero(m)) + 1 == m.sum() for m in s.maps()])(
            scan, without
        )


def are_circles(scan):
    order = np.linalg.norm(POINTS - POINTS[:, None], axis=2).argsort(axis=1)
    return [members[order[:, : members.sum()]].all(axis=1).any() for members in scan.maps()]


# ---------------------------------------------------------------------------------------- the table


@dataclasses.dataclass
class Row:
    keyword: str
    #: Its value, or a function that gives it for a case.
    value: object
    #: Takes the scan with the keyword and the scan without, where it should be honoured.
    check: Callable
    #: The cases where it is not to be honoured, each by its words. The first that fits counts.
    unless: dict[str, str] = dataclasses.field(default_factory=dict)
    scene: str = "present"
    #: Other keywords, for both scans.
    given: dict = dataclasses.field(default_factory=dict)

    def expected(self, case):
        return next((what for words, what in self.unless.items() if case.is_in(words)), HONOURED)

    def options(self, case):
        return self.given | {self.keyword: self.value(case) if callable(self.value) else self.value}


def across(cells):
    """A limit on a side of the map, or on the number of places."""
    return lambda case: {"lon" if case.domain == "grid" else "place": cells}


def width(scan):
    return scan.sides("lon" if scan.case.domain == "grid" else "place")


def space_and_time(case):
    return ["time", "lat", "lon"] if case.domain == "grid" else ["time", "place"]


NO_SIMULATIONS = {"endemic": WARNED}
ONE_SEARCH = {"endemic": REFUSED}
GRIDS_ONLY = {"endemic": REFUSED, "places": REFUSED}
COUNTS_ONLY = {"values": REFUSED, "amounts": REFUSED}
APART = always(lambda scan: scan.n_scans == 2)
PAPER = {"search": "paper"}
CANDIDATES, NULL = (lambda scan: scan.n_candidates), (lambda scan: scan.null_maxima)

#: A row that is named by its keyword alone meets every case and every route. The rest meet, in
#: Python, Poisson and the models that have bins, a search or a refinement of their own.
TABLE = {
    "dims": Row("dims", space_and_time, APART, scene="members"),
    "dims, members joined": Row("dims", None, APART, {"grid": WARNED}, "members"),
    "dims, labels joined": Row("dims", None, APART, {"grid": WARNED}, "labels"),
    "alpha": Row("alpha", 0.5, raises_the_level, given={"top": 4}),
    "direction": Row("direction", "low", only_with_it(lambda s: s.z < 0), scene="up and down"),
    "direction, of a long list": Row(
        "direction",
        "low",
        only_with_it(lambda s: s.z <= 0),
        scene="quiet",
        given={"top": 30, "prospective": True},
    ),
    "direction, both": Row(
        "direction", "both", only_with_it(lambda s: s.z.min() < 0 < s.z.max()), scene="up and down"
    ),
    "max_blocks": Row("max_blocks", 1, only_with_it(lambda s: len(s) == 1)),
    "top": Row("top", 5, only_with_it(lambda s: len(s) >= 5), scene="quiet"),
    "min_size": Row("min_size", across(5), only_with_it(lambda s: width(s) >= 5)),
    "min_size, of time": Row("min_size", "35D", only_with_it(lambda s: s.sides("time") >= 5)),
    "max_size": Row("max_size", across(3), only_with_it(lambda s: width(s) <= 3)),
    "max_size, of time": Row("max_size", {"time": 3}, only_with_it(lambda s: s.sides("time") <= 3)),
    "search": Row("search", "exhaustive", changes(CANDIDATES, np.greater), ONE_SEARCH),
    "search, paper": Row("search", "paper", changes(CANDIDATES), GRIDS_ONLY),
    "c": Row("c", 0.1, changes(CANDIDATES), GRIDS_ONLY, given=PAPER),
    "zeta": Row("zeta", 1.5, changes(CANDIDATES), GRIDS_ONLY, given=PAPER | {"c": 0.1}),
    "penalty": Row(
        "penalty", "none", only_with_it(lambda s: np.isclose(s.score, abs(s.z))), ONE_SEARCH
    ),
    "penalty, kou": Row("penalty", "kou", always(lambda s: abs(s.z) - s.score >= np.sqrt(2))),
    "penalty, balanced": Row(
        "penalty", "balanced", changes(NULL), ONE_SEARCH, given={"max_size": {"time": 4}}
    ),
    "shape": Row("shape", "circle", only_with_it(are_circles), {"grid": REFUSED}, "strip"),
    "shape, ellipse": Row(
        "shape",
        "ellipse",
        always(lambda s: not all(are_circles(s))),
        {"grid": REFUSED, "endemic": REFUSED},
        "strip",
    ),
    "shape, box": Row("shape", "box", lists_boxes),
    "max_share": Row("max_share", 0.15, only_with_it(lambda s: s.shares() <= 0.15)),
    "max_share, over half": Row(
        "max_share", 0.6, always(lambda s: s.shares() <= 0.6), scene="everywhere", given={"top": 1}
    ),
    "max_radius": Row(
        "max_radius", "13km", only_with_it(lambda s: s.radii() <= 13), {"grid": REFUSED}
    ),
    "min_cases": Row("min_cases", 1200, only_with_it(lambda s: s.observed >= 1200), COUNTS_ONLY),
    "min_risk": Row(
        "min_risk",
        2.2,
        only_with_it(lambda s: s.relative_risk >= 2.2),
        {"values": REFUSED},
        scene="two risks",
    ),
    "min_cases, of deficits": Row(
        "min_cases",
        1500,
        only_with_it(lambda s: s.observed >= 1500),
        COUNTS_ONLY | {"endemic": HONOURED, "counts": WARNED},
        given={"direction": "low"},
    ),
    "joint": Row(
        "joint",
        "member",
        only_with_it(lambda s: s.n_scans == 1 and "streams" in s.blocks),
        COUNTS_ONLY | {"endemic": REFUSED},
        scene="labels",
        given={"max_blocks": 2},
    ),
    "periodic": Row(
        "periodic",
        lambda case: "lon" if case.domain == "grid" else "place",
        only_with_it(lambda s: s.lon_stop_index.max() > COLUMNS),
        {"places": REFUSED},
    ),
    "periodic, in time": Row(
        "periodic",
        "time",
        only_with_it(lambda s: s.time_stop_index.max() > len(s.data)),
        {"endemic": WARNED, "local": REFUSED, "places": REFUSED},
        "new year",
    ),
    "prospective": Row(
        "prospective", True, only_with_it(lambda s: s.time_stop_index == len(s.data)), scene="past"
    ),
    "exposure": Row("exposure", "people.nc", adds("exposure", lambda s: s.exposure > 0)),
    "regions": Row("regions", "all.geojson", adds("regions", lambda s: s.regions == '["All"]')),
    "n_sim": Row("n_sim", 39, only_with_it(lambda s: len(s.null_maxima) == 39), NO_SIMULATIONS),
    "n_sim, none": Row(
        "n_sim", 0, only_with_it(lambda s: np.isnan(s.p_value)), NO_SIMULATIONS, given={"top": 1}
    ),
    "n_sim, too few": Row("n_sim", 9, None, NO_SIMULATIONS | {"": REFUSED}),
    # So small a scan takes no shortcut: see the test of a large one.
    "shortcut": Row("shortcut", False, same_answer, NO_SIMULATIONS),
    "seed": Row("seed", 1, changes(NULL), NO_SIMULATIONS),
    "threads": Row("threads", 2, same_answer, given={"cache": False}),
    "memory": Row("memory", "20kB", same_answer, given={"cache": False}),
    "cache": Row("cache", False, same_answer),
    "progress": Row("progress", True, same_answer, given={"cache": False}),
    "client": Row("client", "the fixture's", same_answer, given={"cache": False}),
}


def pairing(name, case, *more):
    return pytest.param(name, case, *more, id="-".join(map(str, (name, case, *more))))


# ---------------------------------------------------------------------------------------- in Python


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "processes": False, "protocol": "tcp", "silence_logs": 50}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def overlays(tmp_path_factory):
    folder, side = tmp_path_factory.mktemp("overlays"), np.linspace(-1, 2, 61)
    xr.DataArray(np.ones((61, 61)), {"lat": side, "lon": side}).to_netcdf(folder / "people.nc")
    shape = {"type": "Polygon", "coordinates": [[[-1, -1], [2, -1], [2, 2], [-1, 2], [-1, -1]]]}
    feature = {"type": "Feature", "properties": {"name": "All"}, "geometry": shape}
    (folder / "all.geojson").write_text(json.dumps(feature))
    return folder


def options_of(row, case, request):
    options = row.options(case)
    if row.keyword in ("exposure", "regions"):
        options[row.keyword] = str(request.getfixturevalue("overlays") / row.value)
    return (
        options | {"client": request.getfixturevalue("scheduler")}
        if "client" in options
        else options
    )


def assert_as_expected(answer, keyword, expected, case):
    if expected == REFUSED:
        blamed = "search" if keyword in ("c", "zeta") else keyword  # they belong to one search
        assert names(answer.error, keyword) or names(answer.error, blamed), answer.error
        return
    assert not answer.error
    warned = any(names(text, keyword) for text in answer.said)
    if keyword not in MODELS[case.model][1]:  # Gamma's diagnostics speak of a shape of its own
        assert warned == (expected == WARNED), answer.said


def test_the_table_has_every_keyword_and_every_model():
    parameters = inspect.signature(geoscan.identify).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert keywords == {row.keyword for name, row in TABLE.items() if name == row.keyword}
    public = [getattr(geoscan, name) for name in geoscan.__all__]
    models = {each for each in public if inspect.isclass(each) and hasattr(each, "name")}
    assert models == {kind for kind, *_ in MODELS.values()}


def crossed():
    for (name, row), case in itertools.product(TABLE.items(), CASES):
        if name == row.keyword or case.model in ("local", "robust", "poisson", "endemic"):
            yield pairing(name, case)


@pytest.mark.parametrize(("name", "case"), list(crossed()))
def test_a_keyword_in_python(name, case, request):
    row = TABLE[name]
    answer = in_python(case, row.scene, options_of(row, case, request))
    assert_as_expected(answer, row.keyword, row.expected(case), case)
    if row.expected(case) == HONOURED:
        data = data_of(case, row.scene)
        without = in_python(case, row.scene, row.given).blocks
        row.check(Scan(answer.blocks, case, data), Scan(without, case, data))


def test_places_have_no_shared_noise():
    assert names(in_python(NO_SUCH_CASE, "present", {}).error, "correlation")


@pytest.mark.parametrize("domain", ["grid", "places"])
def test_only_with_its_shortcut_does_a_large_quiet_scan_stop_early(domain):
    rng = np.random.default_rng(0)
    if domain == "grid":
        data, sides = rng.normal(size=(512, 1024)), {"dim_0": 1, "dim_1": 1}
    else:
        where = data_of(Case("white", domain), "quiet").isel(time=0, drop=True).coords
        data, sides = xr.DataArray(rng.normal(size=(136, 48)), where, ("time", "place")), None
    options = {"max_size": sides, "n_sim": 259, "threads": 1, "cache": False}
    model = geoscan.Gaussian(0, 1, correlation="none")
    short, full = (
        geoscan.identify(data, model, shortcut=each, **options) for each in (True, False)
    )
    assert len(short.null_maxima) < len(full.null_maxima) == 259


@pytest.mark.parametrize(("name", "case"), [pairing("bins", Case("robust", "places"))])
def test_bins_of_places_have_no_meaning(name, case):
    model = geoscan.Robust(bins={"place": 3}, correlation="none")
    answer = answer_of(lambda: geoscan.identify(data_of(case, "quiet"), model, **quick(case)))
    assert any(names(text, "bins") and "place" in text for text in answer.said)


@pytest.mark.parametrize(
    ("name", "case"), [pairing("max_share, in uneven bins", Case("robust", "grid"))]
)
def test_part_empty_bins_leave_room_for_a_block_within_the_share(name, case):
    data = data_of(case, "present")[:, :5, :7].copy()
    data[:] = np.random.default_rng(0).normal(size=data.shape)
    data[10:20, :2, :4] += 4  # 2 of 12 bins, and 8 of 35 cells
    model, options = geoscan.Robust(2, "none"), {"max_share": 0.2, "max_blocks": 1} | quick(case)
    blocks = answer_of(lambda: geoscan.identify(data, model, **options)).blocks
    assert blocks.n_cells.item() == 80


# ------------------------------------------------------------------------------ by the other routes


def flags_of(case, options):
    kind, arguments, _ = MODELS[case.model]
    flags = ["--model", kind.name]
    for keyword, value in [*arguments.items(), *(quick(case) | options).items()]:
        flag = "scheduler" if keyword == "client" else keyword.replace("_", "-")
        if isinstance(value, bool):
            flags.append(f"--{flag}" if value else f"--no-{flag}")
        elif isinstance(value, dict):
            flags += [f"--{flag}", ",".join(f"{dim}={size}" for dim, size in value.items())]
        else:
            flags += [f"--{flag}", ",".join(value) if isinstance(value, list) else str(value)]
    return flags


def by_command(words, result):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", geoscan.AssumptionWarning)
        done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    if done.exit_code:
        return Answer(None, [], done.output)
    blocks = xr.load_dataset(result())
    return Answer(blocks, blocks.attrs.get("warnings", "").splitlines())


def by_scan(case, data, options, folder):
    data.to_netcdf(folder / "in.nc")
    words = ["scan", folder / "in.nc", "--out", folder / "out.nc", *flags_of(case, options)]
    return by_command(words, lambda: folder / "out.nc")


def by_batch(case, data, options, folder):
    data.to_netcdf(folder / "in.nc")
    words = ["batch", folder / "in.nc", "--out", folder / "out", *flags_of(case, options)]
    return by_command(words, lambda: next(folder.glob("out/results/*.nc")))


def by_scan_files(case, data, options, folder):
    data.isel(time=slice(10)).to_netcdf(folder / "early.nc")
    data.isel(time=slice(10, None)).to_netcdf(folder / "late.nc")
    keywords = {"model": model_of(case)} | quick(case) | options
    return answer_of(lambda: geoscan.scan_files(folder / "*.nc", **keywords))


def watching(case, data, options):
    """The keywords that judge the last step as a prospective scan of the whole record does."""
    window = {} if case.model == "endemic" else {"window": data.sizes["time"]}
    last = {"model": model_of(case), "recurrence": 20, "start": data.time.values[-1]}
    return last | window | quick(case) | options


def by_monitor(case, data, options, folder):
    def alerts():
        monitor = geoscan.Monitor(folder, **watching(case, data, options))
        return monitor.update(data), monitor.notes

    answer = answer_of(alerts)
    if answer.error:
        return answer
    return Answer(answer.blocks[0], answer.said + answer.blocks[1])


def by_backtest(case, data, options, folder):
    answer = answer_of(lambda: geoscan.backtest(data, **watching(case, data, options)))
    return answer if answer.error else answer._replace(blocks=json.loads(answer.blocks.alerts))


ROUTES = {
    "scan": by_scan,
    "batch": by_batch,
    "scan_files": by_scan_files,
    "monitor": by_monitor,
    "backtest": by_backtest,
}
WATCHES = ("monitor", "backtest")
#: A watch has recurrence in place of these.
NOT_FOR_WATCHES = ("alpha", "top")


def covering():
    """Each keyword by each route, with one case for each thing expected of it. Cases take turns."""
    for offset, route in enumerate(ROUTES):
        turns = CASES[3 * offset :] + CASES[: 3 * offset]
        for name, row in TABLE.items():
            for expected in (HONOURED, REFUSED, WARNED) * (name == row.keyword):
                if case := next((c for c in turns if row.expected(c) == expected), None):
                    turns.remove(case)
                    turns.append(case)
                    yield name, case, route


def test_every_case_goes_by_every_route():
    met = {(case, route) for _, case, route in covering()}
    assert met == set(itertools.product(CASES, ROUTES))


COMPARED = ("z", "search_score", "tail_p_value", "n_cells", "observed", "expected")


def numbers_of(alerts):
    """What tells one list of blocks from another, whether a Dataset or a monitor's alerts."""
    if isinstance(alerts, xr.Dataset):
        alerts = alerts[list(COMPARED)].to_dataframe().to_dict("records")
    return [[alert[name] for name in COMPARED] for alert in alerts]


@pytest.mark.parametrize(("name", "case", "route"), list(itertools.starmap(pairing, covering())))
def test_a_keyword_by_another_route(name, case, route, request, tmp_path, monkeypatch):
    row = TABLE[name]
    scene, given, expected = row.scene, row.given, row.expected(case)
    options = options_of(row, case, request)
    if route in WATCHES and name in NOT_FOR_WATCHES:
        options, expected = {name: row.value}, REFUSED
    elif route in WATCHES:
        # A watch drops what has faded, which tests/monitor covers and a scan does not do.
        monkeypatch.setattr("geoscan.monitor.ending.quiet_steps", lambda *_: 0)
        # An alert shows its replicates only by its fitted tail.
        scene = "present" if scene == "past" else scene
        given = given | {"prospective": True} | ({} if case.model == "endemic" else {"n_sim": 99})
        options = given | options
    answer = ROUTES[route](case, data_of(case, scene), options, tmp_path)
    assert_as_expected(answer, name, expected, case)
    if expected == REFUSED:
        return
    blocks = in_python(case, scene, options).blocks
    np.testing.assert_allclose(numbers_of(answer.blocks), numbers_of(blocks))
    if name in ("exposure", "regions"):
        assert all(
            name in each for each in (answer.blocks if route in WATCHES else [answer.blocks])
        )
    elif route not in WATCHES:
        np.testing.assert_array_equal(answer.blocks.null_maxima, blocks.null_maxima)
        np.testing.assert_array_equal(answer.blocks.critical_value, blocks.critical_value)
    elif expected == HONOURED and row.check not in (same_answer, APART) and name != "prospective":
        without = in_python(case, scene, given)
        assert numbers_of(blocks) != numbers_of(without.blocks), "this case tests nothing"


def watched(name, case):
    return pytest.mark.parametrize(
        ("name", "case", "route"), [pairing(name, case, route) for route in WATCHES]
    )


@pytest.mark.parametrize("route", WATCHES)
def test_the_window_of_a_watch_bounds_its_blocks(route, tmp_path):
    case = Case("poisson", "grid")
    data = data_of(case, "present")
    short, full = (ROUTES[route](case, data, {"window": n}, tmp_path / str(n)) for n in (3, 24))
    days = [max(alert["duration"] for alert in each.blocks) for each in (short, full)]
    assert days[0] <= 3 * 7 < days[1]


@watched("window", Case("endemic", "grid"))
def test_a_window_has_no_meaning_where_the_whole_past_is_learnt(name, case, route, tmp_path):
    answer = ROUTES[route](case, data_of(case, "present"), {"window": 5}, tmp_path)
    assert_as_expected(answer, "window", WARNED, case)


@watched("n_sim, too few", Case("endemic", "grid"))
def test_a_watch_that_simulates_nothing_has_no_fewest_replicates(name, case, route, tmp_path):
    answer = ROUTES[route](case, data_of(case, "present"), {"n_sim": 9}, tmp_path)
    assert_as_expected(answer, "n_sim", WARNED, case)


@watched("max_blocks, after an end", Case("white", "grid"))
def test_max_blocks_holds_when_the_steps_since_an_end_are_scanned_again(
    name, case, route, tmp_path
):
    shift = np.zeros((40, 12, 12))
    shift[:, :2, :2] = 1.2  # goes on
    shift[25:37, 5:7, 5:7] = 4  # has ended
    shift[-1, [0, 10, 10], [10, 0, 10]] = 7  # are new
    data = xr.DataArray(
        np.random.default_rng(0).normal(shift), {"time": WEEKS[:40]}, ("time", "y", "x"), "v"
    )
    options = {"model": geoscan.Gaussian(0, 1, correlation="none"), "max_blocks": 2}
    assert len(ROUTES[route](case, data, options, tmp_path).blocks) == 2


@pytest.mark.parametrize("route", WATCHES)
def test_a_watch_warns_of_no_keyword_that_it_set_itself(route, tmp_path):
    case = Case("endemic", "places")
    said = ROUTES[route](case, data_of(case, "present"), {}, tmp_path).said
    # The scene's outbreaks fill half of the steps that are judged, which is rightly told.
    assert [each for each in said if not each.startswith("The alert rate is not being")] == []
