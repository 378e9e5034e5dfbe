"""The batch kernel: C, generated from a model, that paces many parameter sets to steady state.

``generator`` writes the equations and compiles the library, ``stepper.c`` integrates them,
``rhythm.h`` judges the beats, ``beat.h`` measures them, and ``batch`` calls the library.
``cable.c`` and ``batched_cable`` do the same for a cable of each set.
"""
