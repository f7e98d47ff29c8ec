"""What every sampler's run shares: seeds, a tape of draws, their summary, and when to stop."""
