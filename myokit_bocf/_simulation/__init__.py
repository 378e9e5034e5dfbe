"""Pacing, Myokit's simulators, and the batch kernel."""
