"""Drivers that know no particular model, and the fit that they return."""
