"""The baseline's beat, beside the new one."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._reporting.figures import ORANGE
from ..observations.features import FeatureObservation
from ..observations.observation import Observation
from ..outcome import Outcome
from .baseline import counterpart

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_baseline(ax: Axes, baseline: Outcome, observation: Observation) -> None:
    """Add it to a panel that shows one beat from its activation."""
    index = counterpart(baseline, observation)
    own, beat = baseline.pairs[index or 0]
    if not all(
        isinstance(o, FeatureObservation) and o.is_one_beat_in_mv for o in (observation, own)
    ):
        return
    start, end = ax.get_xlim()
    label = "baseline" if index is not None else f"baseline at {own.label}"
    time, voltage = [start, *(beat.time - beat.activation)], [beat.voltage[0], *beat.voltage]
    ax.plot(time, voltage, "--", color=ORANGE, label=label, zorder=1.8)
    ax.set_xlim(start, max(end, 1.35 * beat.features["APD90"]))
