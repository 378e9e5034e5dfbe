"""Calibrate a table of patients into an output folder, on many cores or machines.

`run` groups the table's rows into `patients`, has each one fitted (`workers`, `task`), and saves
their `records` in a `folder`, whose journal lets a later run go on.
"""
