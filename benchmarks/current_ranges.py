"""Compute the reference ranges of the fast peak, the plateau time and the late net flow.

The ranges that this prints are the ones in myokit_bocf/_calibration/uncertainty/currents.py.
"""

import tempfile

import numpy as np
from common import cohort, data_parser

import myokit_bocf as mb
from myokit_bocf._reporting.text import number


def main() -> None:
    patients = cohort(data_parser(__doc__).parse_args())
    table = [{"id": p.id, "rhythm": p.rhythm, **p.features} for p in patients]
    with tempfile.TemporaryDirectory() as folder:
        rows = mb.calibrate_cohort(table, folder, cycle_length=1000).rows
    for rhythm in ("SR", "AF"):
        for column in ("fast_peak", "plateau_time", "late_net_flow"):
            values = [row[column] for row in rows if row["rhythm"] == rhythm]
            low, high = np.percentile(values, [5, 95])
            print(f"{rhythm} ({len(values)}), {column}: {number(low, 3)} to {number(high, 3)}")


if __name__ == "__main__":
    main()
