"""Conditionals and densities that several models share."""
