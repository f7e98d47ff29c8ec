"""Many fits at once, on every device and host."""
