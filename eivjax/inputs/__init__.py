"""Users' columns, error bars and units, as checked arrays."""
