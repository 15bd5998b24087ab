"""The attributes by which an array says that it holds standardised anomalies."""

#: How the scores were taken. Code only compares this text; it never reads facts out of it.
ANOMALIES = "anomalies"
#: The root mean square anomaly with its units, as text for people.
TYPICAL = "typical_departure"
#: What takes the scores back to anomalies in the data's units; see ``core.packing``.
INVERSE = "anomalies_inverse"
