"""Runs the drivers, stamps their samples, publishes them and records them."""
