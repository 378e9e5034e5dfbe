"""The kinds of data that can be fitted. `observation.py` says what a kind has to provide."""
