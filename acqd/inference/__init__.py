"""Recipes, training, evaluation, model files, the decision rule and the live worker."""
