"""What sets a catheter study's table apart: premature beats, a velocity, and often no id."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from .._features import TISSUE
from .lines import few
from .rows import Row
from .vocabulary import is_duration

_STEADY_WITHIN = 0.1  # an interval may be counted from another level than the longest duration
_BY_POSITION = re.compile(r"^row\d+")


def as_studies(
    rows: Sequence[Row], default: float | None, name: str | None
) -> tuple[list[Row], list[str]]:
    """Return the rows and notes. `name` is for the one patient of a table that has no ids."""
    had_intervals = any(row.interval is not None for row in rows)
    rows, notes = list(rows), []
    diastolic = [row for row in rows if row.diastolic and not row.problem]
    if all(_fills_its_cycle(row, default) for row in diastolic):
        rows = [
            replace(row, interval=None, diastolic=False) if row.diastolic else row for row in rows
        ]
    if silent := [row for row in rows if not (row.features or row.problem)]:
        lines = few([f"row {line}" for line in dict.fromkeys(row.line for row in silent)])
        notes.append(f"Left out, as premature pulses without a beat: {lines}.")
        rows = [row for row in rows if row.features or row.problem]
    periods = {row.line: row.cycle_length for row in rows}.values()
    of_tissue = any(name in row.features for row in rows for name in TISSUE)
    is_series = (had_intervals or of_tissue) and 1 < len(periods) == len(set(periods))
    if name and (is_series or any(row.interval is not None for row in rows)):
        notes.append(f"No column names patients, so the table is the study of one: {name!r}.")
        rows = [
            replace(row, id=_BY_POSITION.sub(lambda _: name, row.id), subject=name, patient=name)
            for row in rows
        ]
    return rows, notes


def _fills_its_cycle(row: Row, default: float | None) -> bool:
    """Tell a diastolic interval that is just what a steady beat leaves of its cycle."""
    duration = max((x for name, x in row.features.items() if is_duration(name)), default=0)
    cycle = (row.interval or 0) + duration
    return math.isclose(cycle, row.cycle_length or default or 0, rel_tol=_STEADY_WITHIN)
