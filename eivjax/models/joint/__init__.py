"""Two equations with jointly normal errors (Jacobi et al. 2018)."""
