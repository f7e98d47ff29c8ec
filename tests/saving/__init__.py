"""Saved fits: the schema, and files from other people."""
