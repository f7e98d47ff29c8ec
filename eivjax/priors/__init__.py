"""Normalised prior laws. Each names its hyperparameters, and runs on NumPy or JAX arrays."""
