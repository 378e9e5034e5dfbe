"""The rows that a table itself says not to use: "Excluded: yes", "include: no"."""

import re
from collections.abc import Sequence

from .columns import TableColumn
from .lines import Line
from .values import is_blank
from .vocabulary import word_set, words

_EXCLUDE = (
    r"excl(?:ude|uded|usion|ue?)?|omit(?:ted)?|reject(?:ed)?|discard(?:ed)?|outlier|do not use"
    r"|ausschluss|ausgeschlossen|verworfen"
)
_INCLUDE = (
    r"incl(?:ude|uded|usion|us)?|used?|usable|keep|valid|accept(?:ed)?|pass(?:ed)?|qc|ok|good"
)
_EXCLUDING = re.compile(rf"{_EXCLUDE}|drop(?:ped)?|skip|ignore|removed?|bad|invalid|fail(?:ed)?")
_INCLUDING = re.compile(rf"{_INCLUDE}|einschluss|eingeschlossen|verwenden|selected")
# "Leaky, excluded" is of the recording, but "first beat excluded" is not.
_SAYS_EXCLUDED = re.compile(rf"(?:^|[-(,;:.] ?|(?:cell|recording|to be) (?:was )?)(?:{_EXCLUDE})\b")
_PADDING = word_set(
    "is to be in for from of cell cells data analysis fit flag reason y n yes no 0 1"
)
_YES = word_set("yes y true 1 x ja j wahr oui vrai ok include included keep pass")
_NO = word_set("no n false 0 nein falsch non faux fail failed bad")


def excluded_lines(lines: Sequence[Line], carried: Sequence[TableColumn]) -> dict[int, Line]:
    """Return by number the lines that a column of marks, or a remark, excludes."""
    found: dict[int, Line] = {}
    for column in carried:
        if column.meaning.given or column.meaning.quantity:
            continue
        cells = [line[column.index] for line in lines]
        excluding = _excluding_cells(column.name, set(cells))
        found |= {line.number: line for line in lines if line[column.index] in excluding}
    return found


def names_exclusion(heading: str) -> bool:
    return bool(_EXCLUDING.fullmatch(" ".join(_name(heading)).removeprefix("qc ")))


def _name(heading: str) -> list[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)
    return [word for word in words(spaced) if word not in _PADDING]


def _excluding_cells(heading: str, cells: set[str]) -> set[str]:
    name = _name(heading)
    answers = {cell: cell.lower().removesuffix(".0") for cell in cells if not is_blank(cell)}
    if names_exclusion(heading):
        kept = _NO | {"ok", "include", "included", "keep"}
        return {cell for cell, answer in answers.items() if answer not in kept}
    found = {cell for cell in answers if _SAYS_EXCLUDED.search(cell[:200].lower())}
    if (name and all(map(_INCLUDING.fullmatch, name))) or heading == "filter_$":  # SPSS's
        found |= {cell for cell, answer in answers.items() if answer in _NO}
        if answers and _YES.issuperset(answers.values()):  # only the rows to use are marked
            found |= cells - answers.keys()
    return found
