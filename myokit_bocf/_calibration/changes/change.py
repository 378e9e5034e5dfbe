"""What a result says of each change, and the quantities that stand for the currents."""

from dataclasses import dataclass
from typing import NamedTuple

LEVEL = 0.95


class CurrentQuantity(NamedTuple):
    """The quantity by which a current is judged, and the features that determine it."""

    name: str
    unit: str
    told_by: tuple[str, ...]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"

    @property
    def column(self) -> str:
        return self.name.replace(" ", "_")


CURRENTS = {
    "fast inward": CurrentQuantity("fast peak", "A/F", ("dVdtmax",)),
    "slow inward": CurrentQuantity("plateau time", "ms", ("APD20", "APD50")),
    "slow outward": CurrentQuantity("late net flow", "A/F", ("APD50", "APD90")),
}


@dataclass(frozen=True)
class Change:
    """How a feature or a current differs between a baseline's model and the new one.

    Attributes
    ----------
    before, after, unit
        Its value in each model.
    interval
        Of `after` less `before`, given the noise of both measurements. All the intervals of one
        result hold together with a probability of at least 95 %.
    changed
        Whether the interval leaves out zero.
    measured
        Whether both sets of data have what determines it. If not, the change is inferred from the
        other features and the prior.
    """

    before: float
    after: float
    unit: str
    interval: tuple[float, float]
    measured: bool

    @property
    def changed(self) -> bool:
        return self.interval[0] > 0 or self.interval[1] < 0
