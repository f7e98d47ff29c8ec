"""The five papers' tables and figures, redone. Run each as ``python -m papers.NAME``."""
