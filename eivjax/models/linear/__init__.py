"""Regression on exact predictors, with normal or Student-t errors (Jacobi et al. 2018)."""
