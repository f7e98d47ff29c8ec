"""Wrappers about the row model, for rows that have something in common.

``same_x`` joins rows that share a true x. ``groups`` integrates out the effects that the rows of a
group share, which ``effects`` lists, and may wrap ``same_x``. ``correlated_y`` and ``correlated_x``
take a covariance matrix between the rows. ``building`` chooses among them for a table.
"""
