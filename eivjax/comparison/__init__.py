"""Which model is better: the evidence, and leave-one-out cross-validation."""
