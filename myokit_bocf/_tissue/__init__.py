"""Cells coupled by diffusion: a cable and a flat sheet, and their reports."""
