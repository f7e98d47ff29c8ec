"""Errors-in-variables regression with one changepoint (Usuga and Hernández 2012)."""
