"""Reading, writing, repairing and exporting recordings."""
