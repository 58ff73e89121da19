"""Cross-validation of a recipe, sweeps over its parts, and their reports."""
