"""Progress on standard error: a bar, or a count of simulations and the stage that they are at."""

import contextlib
import contextvars
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm

_DELAY = 2.0  # seconds; work that ends sooner shows nothing
_LEAST_LEFT = 0.02  # of the time so far, for work that outlasts its estimate


class _Counter:
    """A count of simulations, with a stage or an estimate beside it.

    Each moment takes its part of what is undone. So a longer estimate slows the percentage, and
    neither stops it nor turns it back.
    """

    def __init__(self, display: tqdm) -> None:
        self.display, self.start = display, time.monotonic()
        self.share: float | None = None  # as last estimated, at the time `when`
        self.when, self._shown, self._undone = 0.0, 0.0, 1.0

    def advance(self) -> None:
        if self.share and (now := time.monotonic() - self.start) > 0:
            left = max(self.when / self.share - now, _LEAST_LEFT * now)
            self._undone *= left / (left + now - self._shown)
            self._shown, percent = now, min(100 * (1 - self._undone), 99)
            text = f"about {percent:.0f} % done, {tqdm.format_interval(left)} left"
            self.display.set_postfix_str(text, refresh=False)


_counter: contextvars.ContextVar[_Counter | None] = contextvars.ContextVar("counter", default=None)


def _timing() -> dict[str, Any]:
    """Return when a display of progress first shows, and how often. Log files stay short."""
    return {"delay": _DELAY, "mininterval": 0.1 if sys.stderr.isatty() else _DELAY}


def progress_bar(total: int | None, description: str, *, show: bool = True) -> tqdm:
    """Return a progress bar on standard error, as a context manager. Without a total it counts."""
    layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
    if total is None:
        layout = "{desc}: {n_fmt} [{elapsed}]"
    return tqdm(total=total, desc=description, disable=not show, bar_format=layout, **_timing())


def stages(total: int, *, show: bool = True) -> Callable[[str], None]:
    """Return a function that names each stage of a long job as it starts, on a line of its own."""
    numbers = itertools.count(1)

    def start(stage: str) -> None:
        if show:
            print(f"{next(numbers)}/{total} {stage}", file=sys.stderr, flush=True)

    return start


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
        bar_format="{desc}: {n:,} simulations, {elapsed}{postfix}",
        **_timing(),
    ) as display:
        token = _counter.set(_Counter(display))
        try:
            yield
        finally:
            _counter.reset(token)


def count(simulations: int) -> None:
    if (counter := _counter.get()) is not None:
        counter.advance()
        counter.display.update(simulations)


def tell(stage: str) -> None:
    """Show beside the count how far along the work is."""
    if (counter := _counter.get()) is not None:
        counter.share = None
        counter.display.set_postfix_str(stage, refresh=False)


def reached(share: float) -> None:
    """Show that about this share of the counted work is done, and how long the rest should take."""
    if (counter := _counter.get()) is not None:
        counter.share, counter.when = share, time.monotonic() - counter.start
        counter.advance()
