"""The model of one row, in stages, and the views of it that a fit needs.

    population of true x -> true x given measured x -> mean -> scatter -> observation of y

Given the measured x, the true y is a weighted set of normal distributions. A line gives one. A
mixture population gives one for each component, a curve one for each quadrature node, and Student-t
scatter one for each mixing weight. The stages are in ``true_x``, ``mean``, ``scatter`` and
``observation``, and ``density`` runs through them. The views are ``prediction``, ``residuals`` and
``true_values``.
"""
