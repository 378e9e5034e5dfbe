"""What every finding with a report shares."""

from abc import ABC, abstractmethod
from pathlib import Path

from .._files import PathLike, write_whole
from .document import Block, as_fragment, as_page, as_text


class Reported(ABC):
    """Shows one list of blocks as text, in a notebook, and as a page."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def report(self) -> str:
        """Return the findings as text."""
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_fragment(self._blocks())

    def _save_page(self, path: PathLike, title: str) -> Path:
        return write_whole(path, as_page(title, self._blocks()))
