"""The keywords of ``anomalies``, from which its flags and job settings follow."""

from collections.abc import Collection, Iterable

from geoscan.errors import unknown_choice
from geoscan.scan.options import Keyword

ANOMALY_KEYWORDS = {
    "season": Keyword("auto", "value", "The climatology's cycle, or 'none'."),
    "trend": Keyword(False, bool, "Give the climatology a trend in each cell."),
    "reference": Keyword(
        None,
        "period",
        "A period with no signal, from which the noise and the climatology are estimated.",
    ),
    "spread": Keyword(
        "auto", "value", "Whether the climatology's variance follows the season, or 'none'."
    ),
    "transform": Keyword(
        "auto", "value", "Whether anomalies of skewed values become normal scores, or 'none'."
    ),
}
#: With the one that takes the place of all those.
SCORING_KEYWORDS = ANOMALY_KEYWORDS | {
    "climatology": Keyword(None, str, "Scan anomalies from the file of geoscan climatology.")
}


def check_keywords(names: Iterable[str], known: Collection[str] = ANOMALY_KEYWORDS) -> None:
    """Refuse a name that is no keyword of ``anomalies``."""
    for name in set(names) - set(known):
        raise unknown_choice("option of anomalies", name, known)
