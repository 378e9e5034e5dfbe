"""The method of Richter, Lind and Maass, and the reduced model of their appendix.

Their durations are times above the fixed voltages in `LEVELS`. For durations in percent of the
amplitude, which is how they are usually measured, use `myokit_bocf.calibrate`.
"""

from ._convert import convert
from ._reduced import reduced_beat
from ._setup import LEVELS

__all__ = ["LEVELS", "convert", "reduced_beat"]
