"""Pace any models alike, and compare their beats, restitution and cost."""

from .study import compare

__all__ = ["compare"]
