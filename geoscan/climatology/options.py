"""The keywords of ``anomalies``, from which its flags and job settings follow."""

from geoscan.scan.options import Keyword

ANOMALY_KEYWORDS = {
    "season": Keyword("auto", "value", "The cycle that --anomalies removes, or 'none'."),
    "trend": Keyword(False, bool, "With --anomalies, remove each cell's trend too."),
    "reference": Keyword(
        None,
        "period",
        "A period with no signal, from which the noise and the normals are estimated.",
    ),
    "spread": Keyword(
        "auto", "value", "Whether the anomalies' spread follows the season, or 'none'."
    ),
    "transform": Keyword(
        "auto", "value", "Whether --anomalies takes skewed values to normal scores, or 'none'."
    ),
}
