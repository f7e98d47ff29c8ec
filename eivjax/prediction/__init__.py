"""What a fit says about new rows, about its own rows, and about where it changes."""
