"""The catalogue of events: connected regions of running means, ranked by severity."""
