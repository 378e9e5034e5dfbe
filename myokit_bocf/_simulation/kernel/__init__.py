"""The batch kernel: C, generated from a model, that paces many parameter sets to steady state.

``generator`` writes the equations, ``stepper.c`` integrates them, ``beat.h`` measures the result,
``compiler`` builds the three into a library, and ``batch`` calls it.
"""
