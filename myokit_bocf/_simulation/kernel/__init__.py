"""The batch kernel: C, generated from a model, that paces many parameter sets to steady state.

``generator`` writes the equations, ``stepper.c`` integrates them, ``rhythm.h`` judges the beats,
``beat.h`` measures them, ``compiler`` builds all into a library, and ``batch`` calls it.
``cable.c`` and ``batched_cable`` do the same for a cable of each set.
"""
