"""Each model is a checked table and prior on the host, and a kernel of pure functions."""
