"""From a model to a fit: the choice of sampler, and the result."""
