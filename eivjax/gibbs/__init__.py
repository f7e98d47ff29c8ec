"""Run a model's own sweep: the scan, its tangents, and the tuning of its burn-in."""
