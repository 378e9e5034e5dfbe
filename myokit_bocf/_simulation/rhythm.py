"""How a cell answers periodic pacing. The kernel and the judge share these definitions."""

import enum

# A response of less than this many mV is no action potential.
LEAST_AMPLITUDE = 40.0
# A cell has repolarized if, at the next pulse, it is within this fraction of its peak above rest.
REPOLARIZED = 0.2
# A cell that has not settled after this many beats is irregular.
MOST_BEATS = 300


class Rhythm(enum.IntEnum):
    REGULAR = 0
    BLOCK = 1
    ALTERNANS = 2
    NO_REPOLARIZATION = 3
    IRREGULAR = 4
    FAILED = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")

    @property
    def description(self) -> str:
        """The end of a sentence that starts "The model ..."."""
        return {
            Rhythm.REGULAR: "gives the same beat after every pulse",
            Rhythm.BLOCK: "does not fire after every pulse",
            Rhythm.ALTERNANS: "alternates between long and short beats",
            Rhythm.NO_REPOLARIZATION: "does not repolarize before the next pulse",
            Rhythm.IRREGULAR: f"does not settle within {MOST_BEATS} beats",
            Rhythm.FAILED: "could not be simulated",
        }[self]
