"""The same cell again, as after a drug: its fit from a baseline, and what changed."""
