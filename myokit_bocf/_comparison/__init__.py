"""Pace any models alike, and compare their beats, restitution and cost."""
