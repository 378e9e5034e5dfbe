"""A finished run, as its report and figures need it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._features import Array
from .plan import Plan
from .records import MISSED, OK, REFUSED, Record

_MOST_GROUPS = 6


@dataclass(frozen=True)
class Summary:
    """There is a record for each row of the plan. `sketches` are keyed by the row's position."""

    plan: Plan
    records: list[Record]
    sketches: Mapping[int, list[list[float]]]

    @cached_property
    def counts(self) -> dict[str, int]:
        counts = Counter(record["status"] for record in self.records)
        return {status: counts[status] for status in (OK, MISSED, REFUSED)}

    @cached_property
    def grouping(self) -> str | None:
        """The first carried column that sorts the rows into a few groups, as a rhythm does."""
        for column in self.plan.carried:
            labels = {record[column] for record in self.records}
            if 1 < len(labels) <= min(_MOST_GROUPS, len(self.records) / 2) and "" not in labels:
                return column
        return None

    def group(self, record: Record) -> str:
        return str(record[self.grouping])[:30] if self.grouping else "All"

    @cached_property
    def comparisons(self) -> dict[str, Array]:
        """For each feature that was fitted: its targets, fitted values and sigmas, as rows."""
        own = (column for column in self.records[0] if column not in self.plan.carried)
        names = [column.removesuffix("_sigma") for column in own if column.endswith("_sigma")]
        found = {}
        for name in names:
            columns = [name + end for end in ("_target", "_fitted", "_sigma")]
            triples = [[record.get(column) for column in columns] for record in self.records]
            if complete := [triple for triple in triples if None not in triple]:
                found[name] = np.array(complete).T
        return found
