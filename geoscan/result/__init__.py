"""The result Dataset and its summary."""
