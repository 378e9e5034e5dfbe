"""Recognize a model that was given where data belong."""

import re
from typing import Any

import myokit

from .._errors import InputError

_MARKS = {
    "a Myokit model": rb"(?m)^\[\[model\]\]",
    "a CellML model": rb"(?s)^\W*<.*xmlns=.http://www\.cellml\.org/",
    "a saved result": rb'^\s*\{\s*"format":\s*"myokit_bocf result"',
}
_ADVICE = (
    "To fit its equations to data, give it with --model (in Python, model=). To fit BOCF to its "
    "beats, use twin, and to measure them, use compare."
)


def refuse_model(data: Any) -> None:
    if isinstance(data, myokit.Model) or isinstance(getattr(data, "model", None), myokit.Model):
        raise InputError(f"This is a model, and not a patient's data. {_ADVICE}")


def refuse_model_file(beginning: bytes) -> None:
    for kind, mark in _MARKS.items():
        if re.search(mark, beginning):
            raise InputError(f"It is {kind}, and not a patient's data. {_ADVICE}")
