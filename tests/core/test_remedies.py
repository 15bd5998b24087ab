import pytest

from geoscan.core.remedies import for_python, for_readers, for_terminal

PROBLEM = "The tails at time=3 are heavy."
TOLD = "The tails at time 3 are heavy."


@pytest.mark.parametrize(
    ("remedy", "python", "terminal"),
    [
        ("Use geoscan.Robust() (--model robust).", "Use geoscan.Robust().", "Use --model robust."),
        (
            "Scan da.blockscan.anomalies(trend=True) (--anomalies --trend).",
            "Scan da.blockscan.anomalies(trend=True).",
            "Scan with --anomalies --trend.",
        ),
        ("Give freq='W' (--freq W).", "Give freq='W'.", "Give --freq W."),
        ("Name it with crs= (--crs).", "Name it with crs=.", "Name it with --crs."),
        ("Use larger bins (--bins).", "Use larger bins.", "Use larger bins (--bins)."),
        (
            "Take season='auto' and no reference (--season auto).",
            "Take season='auto' and no reference.",
            "Take --season auto and no reference.",
        ),
    ],
)
def test_each_interface_gets_its_own_words(remedy, python, terminal):
    warning = f"{PROBLEM} {remedy}"
    assert for_python(warning) == f"{PROBLEM} {python}"
    assert for_terminal(warning) == f"{PROBLEM} {terminal}"
    assert for_readers(warning) == TOLD


def test_a_plain_remedy_reaches_the_reader():
    assert for_readers(f"{PROBLEM} Check the population.") == f"{TOLD} Check the population."


@pytest.mark.parametrize(
    "remedy",
    ["Widen or drop min_size.", "Name another with --encoding.", "Put .fillna(0) before the scan."],
)
def test_a_remedy_for_one_interface_does_not_reach_the_reader(remedy):
    assert for_readers(f"{PROBLEM} {remedy}") == TOLD


def test_the_users_own_names_reach_the_reader():
    text = "No row of sst_anom has 'a=b --c'. Check 'age_group' in my_cases.csv."
    assert for_readers(text) == text
    assert for_readers("In the scan of age=>=65: None.") == "In the scan of age >=65: None."
