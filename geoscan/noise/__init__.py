"""One file a kind of noise: its estimate, its draws and its checks in one object."""
