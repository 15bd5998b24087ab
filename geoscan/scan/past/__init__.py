"""The scan that judges each step against the steps before it, with no simulation."""
