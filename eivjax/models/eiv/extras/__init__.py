"""Limits, gaps, mixtures, heavy tails and doubtful error bars, as parts that compose."""
