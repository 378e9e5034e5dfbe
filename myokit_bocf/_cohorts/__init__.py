"""Calibrate a table of patients into an output folder, on many cores or machines."""
