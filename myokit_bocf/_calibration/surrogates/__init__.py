"""Polynomials that stand in for the simulation: building, storing and fitting on them."""
