"""A count of simulations on standard error, for work whose length is not known beforehand."""

import contextlib
import contextvars
import sys
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

_DELAY = 2.0  # seconds; work that ends sooner shows nothing

_counter: contextvars.ContextVar[tqdm | None] = contextvars.ContextVar("counter", default=None)


def timing() -> dict[str, Any]:
    """Return when a display of progress first shows, and how often. Log files stay short."""
    return {"delay": _DELAY, "mininterval": 0.1 if sys.stderr.isatty() else _DELAY}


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
        **timing(),
    ) as counter:
        token = _counter.set(counter)
        try:
            yield
        finally:
            _counter.reset(token)


def count(simulations: int) -> None:
    if (counter := _counter.get()) is not None:
        counter.update(simulations)
