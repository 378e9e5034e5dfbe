"""What the reader asks, where something that it does not understand could change a number."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from .headings import CONDITION, ID, IGNORE

QUESTION = "question"  # the heading of the tidy form's column for these

_DESCRIPTIONS = {
    ID: "it names the patients or cells",
    CONDITION: "it names a condition, such as a drug or a site",
    IGNORE: "it has no bearing on the fit",
    "S2": "it is the coupling interval of a premature beat",
    "DI": "it is the diastolic interval before a premature beat",
    "S3": "it times a second premature beat, which is left out",
}

Reading = tuple[str, Mapping[str, str]]  # when it holds, and the `columns` that select it


@dataclass(frozen=True)
class Question:
    """It concerns the values under `headings`, or all values if there are none."""

    text: str
    readings: Sequence[Reading] = ()
    headings: Sequence[str] = ()

    @classmethod
    def about(
        cls, text: str, heading: str, meanings: Iterable[str], headings: Sequence[str] = ()
    ) -> "Question":
        """Return the question which of several meanings one column has."""
        readings = [
            (_DESCRIPTIONS.get(meaning, f"it is the {meaning}"), {heading: meaning})
            for meaning in dict.fromkeys(meanings)
        ]
        return cls(text, readings, headings)

    def __str__(self) -> str:
        lines = (f"  If {case}: {flags(columns)}" for case, columns in self.readings)
        return "\n".join([self.text, *lines])


def flags(columns: Mapping[str, str]) -> str:
    """Return how to say what columns hold, at the command and in Python."""
    given = " ".join(f'--column "{heading}={meaning}"' for heading, meaning in columns.items())
    return f"{given} (in Python, columns={json.dumps(columns, ensure_ascii=False)})"
