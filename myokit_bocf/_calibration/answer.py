"""What a fit's report says first. It is short, and yet holds every miss and every warning."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from .._features import decimals
from .._reporting.document import Table
from .._reporting.text import fixed, listed, number
from .observations.observation import Match
from .outcome import Outcome

MOST_TARGETS = 9  # rows of a table that lists them one by one

_NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d+)?)")


def target_ranges(outcome: Outcome) -> Table:
    """Return a row for each feature, over all the rates and the points of all the curves.

    The worst error is the largest in sigmas, which need not be the largest in its unit.
    """
    groups: dict[tuple[str, str], list[Match]] = defaultdict(list)
    for match in outcome.targets:
        groups[match.label.partition(" at ")[0], match.unit].append(match)
    rows = []
    for (feature, unit), matches in groups.items():
        worst, digits = max(matches, key=lambda match: match.deviation), decimals(feature)
        missed = sum(match.deviation > 1 for match in matches)
        targets = [match.measured for match in matches if match.measured is not None]
        rows.append(
            [
                f"{feature} ({unit})",
                str(len(matches)),
                _range(targets, digits) if targets else "",
                _range([match.fitted for match in matches], digits) if targets else "",
                fixed(worst.error, max(digits, 2), signed=bool(targets)),
                number(worst.sigma or math.nan, 2),
                f"{missed} MISSED" if missed else "",
            ]
        )
    return Table(["Feature", "Count", "Targets", "Fitted", "Worst error", "Its sigma", ""], rows)


def merged(notes: Sequence[str]) -> list[str]:
    """Join notes that differ only in their numbers, as those on several rates do."""
    alike: dict[tuple[str, ...], list[list[str]]] = defaultdict(list)
    for note in notes:
        parts = _NUMBER.split(note)  # words and numbers in turn
        alike[tuple(parts[::2])].append(parts)
    return [
        "".join(listed(x) if len(set(x)) > 1 else x[0] for x in zip(*group, strict=True))
        for group in alike.values()
    ]


def _range(values: Sequence[float], digits: int) -> str:
    known = [value for value in values if math.isfinite(value)] or [math.nan]
    return " to ".join(dict.fromkeys(fixed(end, digits) for end in (min(known), max(known))))
