"""How often a fit is right, and whether it says so when it is not."""
