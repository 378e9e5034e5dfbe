"""What is plausible for the free parameters, before any data."""
