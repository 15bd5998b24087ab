"""Each cell's climatology, fitted to a record, and anomalies from it."""
