"""A record that grows: its state, its revisions, and each new step judged from its past."""
