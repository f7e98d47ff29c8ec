"""Errors-in-variables regression (Brown 2024)."""
