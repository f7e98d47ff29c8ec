"""Samplers of the posterior with the latent variables integrated out."""
