"""Whether a model fits its table. It all runs on NumPy, for one fit or for a batch at once."""
