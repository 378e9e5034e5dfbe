"""A report is written once, as a list of blocks, and rendered as text or as HTML.

The blocks before its first `Heading` are its answer, which holds every warning. A terminal prints
the answer alone. A page puts the answer's pictures beside its words, and folds each later section.

Blocks hold plain text, and all of it is escaped here, so no id or note can become markup.
"""

from __future__ import annotations

import base64
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError
from .._files import PathLike, as_path, write_whole
from . import text
from .figures import render, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
.bocf { font: 15px/1.5 system-ui, sans-serif; max-width: 78rem; margin: 0 auto; padding: 1rem; }
.bocf h1 { font-size: 1.5rem; margin: 0 0 .5rem; }
.bocf h2 { font-size: 1.1rem; display: inline; }
.bocf p, .bocf ul { margin: .7rem 0; max-width: 60rem; }
.bocf ul { padding-left: 1.2rem; }
.bocf .answer { display: flex; flex-wrap: wrap; gap: 0 2rem; margin-bottom: .5rem; }
.bocf .words { flex: 1 1 28rem; min-width: 0; }
.bocf .pictures { flex: 4 1 26rem; min-width: 0; }
.bocf .words table { font-size: 14px; }
.bocf .words th { white-space: normal; }
.bocf .words td:first-child { white-space: nowrap; }
@media (min-width: 60rem) { /* a wide table takes room from the pictures, and hides no column */
  .bocf .words { min-width: auto; }
  .bocf .words .scroll { overflow: visible; }
}
.bocf .pictures img { max-height: 40rem; }
.bocf details { border-top: 1px solid #8884; }
.bocf summary { padding: .4rem 0; cursor: pointer; }
.bocf details figure { max-width: 60rem; }
.bocf .verdict { padding: .7rem 1rem; border-left: 5px solid #009E73; background: #009E7318; }
.bocf .verdict.bad { border-color: #D55E00; background: #D55E0018; }
.bocf .scroll { overflow-x: auto; margin: .8rem 0; }
.bocf table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
.bocf th, .bocf td { padding: .15rem .6rem; text-align: left; border-bottom: 1px solid #8883; }
.bocf .number { text-align: right; white-space: nowrap; }
.bocf figure { margin: 1rem 0; }
.bocf figcaption { opacity: .75; font-size: .9rem; }
.bocf img { max-width: 100%; }
"""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Verdict:
    text: str
    good: bool


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    """A last column that is `wordy` is wrapped as text, so that it fits a terminal."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    wordy: bool = False


@dataclass(frozen=True)
class Picture:
    """A figure that is drawn when a page or a file first needs it, and then only once."""

    draw: Callable[[], Figure]
    caption: str

    @cached_property
    def figure(self) -> Figure:
        return self.draw()

    @cached_property
    def png(self) -> bytes:
        return render(self.figure)


@dataclass(frozen=True)
class Widget:
    """HTML with a script of its own, made only for a page. Its maker escapes any user's text."""

    html: Callable[[], str]


Block = str | Heading | Verdict | Bullets | Table | Picture | Widget  # a string is a paragraph


class Reported(ABC):
    """Shows one list of blocks as text, in a notebook, and as a page."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def report(self) -> str:
        """Return the findings as text."""
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_fragment(self._blocks())

    def _pictures(self) -> list[Picture]:
        return pictures_in(self._blocks())

    def _save_page(self, path: PathLike, title: str) -> Path:
        return write_whole(path, as_page(title, self._blocks()))

    def _save_text_or_figure(self, path: PathLike, draw: Callable[[], Figure], others: str) -> Path:
        """Save what the suffix asks for. `others` names those that the caller has dealt with."""
        suffix = as_path(path).suffix.lower()
        if suffix == ".txt":
            return write_whole(path, self.report() + "\n")
        if suffix in (".png", ".svg", ".pdf"):
            return save_figure(draw(), path)
        raise InputError(
            f"Cannot tell what to save as {path}. End the name in {others}, .html or .txt for the "
            "report, or .png, .svg or .pdf for the figure."
        )


def pictures_in(blocks: Iterable[Block]) -> list[Picture]:
    return [block for block in blocks if isinstance(block, Picture)]


def sections(blocks: Iterable[Block]) -> tuple[list[Block], list[tuple[Heading, list[Block]]]]:
    """Return a report's answer, and each later heading with the blocks under it."""
    answer: list[Block] = []
    later: list[tuple[Heading, list[Block]]] = []
    for block in blocks:
        if isinstance(block, Heading):
            later.append((block, []))
        else:
            (later[-1][1] if later else answer).append(block)
    return answer, later


def as_text(blocks: Iterable[Block]) -> str:
    """Return the words. A section that has only pictures is left out, with its heading."""
    answer, later = sections(blocks)
    parts = list(map(_text, answer))
    for heading, section in later:
        if any(words := list(map(_text, section))):
            parts += [_text(heading), *words]
    return "\n\n".join(filter(None, parts))


def as_fragment(blocks: Iterable[Block]) -> str:
    """Return HTML for a notebook cell."""
    return f'<style>{_STYLE}</style>\n<div class="bocf">\n{_body(blocks)}\n</div>'


def as_page(title: str, blocks: Iterable[Block]) -> str:
    """Return a whole HTML page that needs no other file."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f'<body class="bocf">\n<h1>{escape(title)}</h1>\n{_body(blocks)}\n</body>\n</html>\n'
    )


def _body(blocks: Iterable[Block]) -> str:
    answer, later = sections(blocks)
    pictures = [block for block in answer if isinstance(block, Picture | Widget)]
    words = [block for block in answer if not isinstance(block, Picture | Widget)]
    parts = ['<div class="answer">']
    for kind, column in (("words", words), ("pictures", pictures)):
        parts += [f'<div class="{kind}">', *map(_html, column), "</div>"] if column else []
    parts.append("</div>")
    for heading, section in later:
        parts += [f"<details><summary>{_html(heading)}</summary>", *map(_html, section)]
        parts.append("</details>")
    return "\n".join(parts)


def _text(block: Block) -> str:
    match block:
        case str():
            return text.paragraph(block)
        case Verdict():
            return text.paragraph(block.text)
        case Heading():
            return f"{block.text}\n{'=' * len(block.text)}"
        case Bullets():
            return "\n".join(map(text.bullet, block.items))
        case Table(header, rows, wordy=True):
            return text.wordy_table(header, rows)
        case Table():
            return text.table(block.header, block.rows)
        case Picture() | Widget():
            return ""


def _html(block: Block) -> str:
    match block:
        case str():
            return f"<p>{escape(block)}</p>"
        case Verdict():
            return f'<p class="verdict{"" if block.good else " bad"}">{escape(block.text)}</p>'
        case Heading():
            return f"<h2>{escape(block.text)}</h2>"
        case Bullets():
            items = "".join(f"<li>{escape(item)}</li>" for item in block.items)
            return f"<ul>{items}</ul>" if items else ""
        case Table():
            return _html_table(block)
        case Widget():
            return block.html()
        case Picture():
            data = base64.b64encode(block.png).decode()
            caption = escape(block.caption)
            return (
                f'<figure><img alt="{caption}" src="data:image/png;base64,{data}">'
                f"<figcaption>{caption}</figcaption></figure>"
            )


def _html_table(table: Table) -> str:
    classes = [
        ' class="number"' if numeric else ""
        for numeric in text.numeric_columns(table.header, table.rows)
    ]

    def row(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(classes, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{c}>{escape(cell)}</{tag}>' for c, cell in pairs)}</tr>"

    rows = "\n".join(row("td", cells) for cells in table.rows)
    return f'<div class="scroll"><table>\n{row("th", table.header)}\n{rows}\n</table></div>'
