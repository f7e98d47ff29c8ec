"""What each release promised, checked through the public names alone. See ``generate.py``."""
