"""Places with ids: where they are, and which rows belong to each."""
