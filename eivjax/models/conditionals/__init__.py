"""Conjugate draws that several Gibbs sweeps share, as pure JAX functions."""
