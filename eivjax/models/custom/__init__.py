"""A model made from a user's own sweep."""
