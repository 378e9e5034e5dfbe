"""Fits that need more than one descent. Run this before and after changing the search.

For each kind, it prints how many match, and the sum of their chi-squares with the prior's.
"""

import time
from collections.abc import Iterator
from typing import Any

from common import FEATURES, FIVE_FEATURES, ONE_HERTZ, cohort, data_parser
from myokit.pacing import blocktrain
from rate_series import curve_data
from waveforms import digitized, single_beats

import myokit_bocf as mb

Case = tuple[Any, Any, dict[str, Any]]  # protocols, data and options

# APD90 at 600 ms, a short cycle length, and APD90 there
FAST_RATES = [(240, 200, 165), (220, 200, 150), (280, 220, 180), (200, 180, 140), (260, 250, 190)]


def kinds(arguments: Any) -> Iterator[tuple[str, list[Case]]]:
    patients, data = cohort(arguments), arguments.data
    yield "seven features", [(ONE_HERTZ, p.only(FEATURES), {}) for p in patients]
    beats = [beat for beat in single_beats(data) if beat[2] == 1]
    yield "waveforms", [(blocktrain(period, 1), trace, {}) for _, period, _, trace in beats[::2]]
    measured = {period: mb.measure(trace) for period, trace in digitized(data).items()}
    rates = [
        ([blocktrain(p, 1) for p in periods], [{n: measured[p][n] for n in names} for p in periods])
        for periods, names in (((2000, 750, 500), FIVE_FEATURES[2:]), ((1000, 600), FIVE_FEATURES))
    ]
    yield "rates and a curve", [(*case, {}) for case in (*rates, curve_data(data))]
    yield (
        "fast rates",
        [
            ([blocktrain(600, 1), blocktrain(period, 1)], [{"APD90": slow}, {"APD90": fast}], {})
            for slow, period, fast in FAST_RATES
        ],
    )


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--only", default="", help="run only the kinds with this in their name")
    arguments = parser.parse_args()
    for kind, cases in kinds(arguments):
        if arguments.only in kind:
            start = time.process_time()
            results = [mb.calibrate(protocol, data, **options) for protocol, data, options in cases]
            matched = [result.minimizer_result.chisqr for result in results if result.success]
            print(
                f"{kind}: {len(matched)} of {len(results)} match, with a chi-square of "
                f"{sum(matched):.1f}, in {time.process_time() - start:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
