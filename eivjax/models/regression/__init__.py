"""Regression with measurement error, for lines and curves.

``dataset`` reads the user's table, and ``spec`` says which options go together. ``row`` is the
model of one row, ``links`` joins rows that have something in common, and ``sweep`` holds the Gibbs
sampler of a line. ``regression`` puts these together as a model.
"""
