"""Progress on standard error: a bar, or a count of simulations if their number is not known."""

import contextlib
import contextvars
import sys
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

_DELAY = 2.0  # seconds; work that ends sooner shows nothing

_counter: contextvars.ContextVar[tqdm | None] = contextvars.ContextVar("counter", default=None)


def _timing() -> dict[str, Any]:
    """Return when a display of progress first shows, and how often. Log files stay short."""
    return {"delay": _DELAY, "mininterval": 0.1 if sys.stderr.isatty() else _DELAY}


def progress_bar(total: int, description: str, *, show: bool = True) -> tqdm:
    """Return a progress bar on standard error, for use as a context manager."""
    return tqdm(total=total, desc=description, disable=not show, unit="", **_timing())


@contextlib.contextmanager
def counting(description: str, *, show: bool = True) -> Iterator[None]:
    """Show what `count` is told meanwhile. Within another such block, that one decides."""
    if _counter.get() is not None:
        yield
        return
    with tqdm(
        desc=description,
        disable=not show,
        miniters=0,
        bar_format="{desc}: {n:,} simulations, {elapsed}",
        **_timing(),
    ) as counter:
        token = _counter.set(counter)
        try:
            yield
        finally:
            _counter.reset(token)


def count(simulations: int) -> None:
    if (counter := _counter.get()) is not None:
        counter.update(simulations)
