"""Independent calculations to test against. They use NumPy and SciPy alone."""
