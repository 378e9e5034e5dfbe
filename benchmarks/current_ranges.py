"""Compute the reference ranges of the three currents, and their response in CRN cells.

The ranges that this prints are the ones in myokit_bocf/_calibration/uncertainty/currents.py.
"""

import myokit
import numpy as np
from common import FEATURES, ONE_HERTZ, cohort, data_parser

import myokit_bocf as mb
from myokit_bocf._calibration.uncertainty.currents import fitted_quantities
from myokit_bocf._features import measure_beat
from myokit_bocf._models import load_cell
from myokit_bocf._reporting.text import number, table
from myokit_bocf._simulation.engines import engine_for
from myokit_bocf._simulation.pacing import Pacing


def quantities(protocol: myokit.Protocol, features: dict[str, float]) -> dict[str, float]:
    result = mb.calibrate(protocol, {name: features[name] for name in FEATURES})
    return dict(fitted_quantities(result._outcome))


def crn_quantities(af: int, conductance: str, factor: float) -> dict[str, float]:
    cell, pacing = load_cell("crn-remodeled"), Pacing(1000, 2)
    constants = {**cell.constants, "af": af, conductance: cell.constants[conductance] * factor}
    engine = engine_for(cell)
    cycle = engine.cycle(
        constants, engine.advance(constants, cell.initial_state, pacing, 50_000), pacing
    )
    return quantities(pacing.protocol(), measure_beat(cycle.time, cycle.voltage))


def main() -> None:
    patients = cohort(data_parser(__doc__).parse_args())
    for rhythm in ("SR", "AF"):
        found = [quantities(ONE_HERTZ, p.features) for p in patients if p.rhythm == rhythm]
        for name in found[0]:
            low, high = np.nanpercentile([row[name] for row in found], [5, 95])
            print(f"{rhythm} ({len(found)}), {name}: {number(low, 3)} to {number(high, 3)}")

    for af, label in enumerate(("healthy", "remodeled")):
        usual, rows = crn_quantities(af, "gNa", 1), []
        for conductance in ("gNa", "gCaL", "gK1", "gKur", "gto", "gKr"):
            less, more = (crn_quantities(af, conductance, factor) for factor in (0.7, 1.3))
            changes = (
                " / ".join(f"{100 * (x[name] / value - 1):+.0f}" for x in (less, more))
                for name, value in usual.items()
            )
            rows.append([conductance, *changes])
        print(f"\nChange in % in {label} CRN at 1 Hz, for a conductance times 0.7 / times 1.3")
        print(table(["Conductance", *usual], rows))


if __name__ == "__main__":
    main()
