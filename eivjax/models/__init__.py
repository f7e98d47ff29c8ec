"""One folder for each model: its checked input and parameters, its likelihood and its sweep."""
