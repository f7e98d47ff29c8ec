"""Regression on any function of x."""
