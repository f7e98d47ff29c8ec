"""The maximum-likelihood straight line with errors on both axes (Burr et al.; York et al. 2004)."""
