"""How much a fit owes to its prior, its error bars, its rows and its starting values."""
