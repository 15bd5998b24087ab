import functools
import io

import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.text import Text

import geoscan
from geoscan.viz import fonts

pytestmark = pytest.mark.filterwarnings("error:.*missing from")

#: A letter that DejaVu Sans lacks and STIX has, and one that neither has. matplotlib ships both.
IN_STIX, IN_NONE = "\u306e", "\u0e01"


@pytest.fixture(autouse=True)
def _only_the_fonts_of_matplotlib(monkeypatch):
    own = [face for face in font_manager.fontManager.ttflist if "mpl-data" in face.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    for name in "_families", "_family_with":
        monkeypatch.setattr(fonts, name, functools.cache(getattr(fonts, name).__wrapped__))


def test_names_get_a_font_that_has_them_or_give_way_to_the_id():
    table = {"code": list("abcdef"), "lat": [0, 0.1, 1, 2, 3, 4], "lon": [0, 1, 3, 2, 4, 3]}
    table |= {"name": [f"A{IN_STIX}", IN_NONE, *"CDEF"], "cases": [70, 70, 9, 9, 9, 9]}
    cases = geoscan.places(pd.DataFrame(table), place="code").rename(IN_NONE)
    figure = cases.blockscan.plot(cases.blockscan.identify("poisson", n_sim=19))
    figure.savefig(io.BytesIO(), dpi=20)
    drawn = {text.get_text(): text.get_fontfamily() for text in figure.findobj(Text)}
    assert len(drawn[f"A{IN_STIX}"]) == 2
    assert "b" in drawn
