"""Relevance vector machines, with a penalty for each weight or a single one (Dixit and Roy)."""
