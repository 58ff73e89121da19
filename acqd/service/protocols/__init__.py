"""Guided protocols: their TOML files, their steps, and the guide that cues them."""
