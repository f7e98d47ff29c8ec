"""The plain sentences that say how far a result can be trusted."""
