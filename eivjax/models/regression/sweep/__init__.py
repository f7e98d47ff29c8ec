"""The Gibbs sweeps of a line: Brown's scan, and a conditional for each further feature."""
