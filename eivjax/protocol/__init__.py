"""What the drivers know of a model. Nothing here imports JAX, so bad input is refused quickly."""
