"""Calibrate a table of patients into an output folder, on many cores or machines.

`run` makes a `worklist` of the table, has each patient fitted (`workers`, `task`), and saves the
answers in a `folder`, whose `journal` lets a later run go on.
"""
