"""Progress on standard error: a bar, or a count of simulations and the stage that they are at."""

import contextlib
import contextvars
import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm

_DELAY = 2.0  # seconds; work that ends sooner shows nothing

_counter: contextvars.ContextVar[tqdm | None] = contextvars.ContextVar("counter", default=None)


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
    ) as counter:
        token = _counter.set(counter)
        try:
            yield
        finally:
            _counter.reset(token)


def count(simulations: int) -> None:
    if (counter := _counter.get()) is not None:
        counter.update(simulations)


def tell(stage: str) -> None:
    """Show beside the count how far along the work is."""
    if (counter := _counter.get()) is not None:
        counter.set_postfix_str(stage, refresh=False)


def reached(share: float) -> None:
    """Show that about this share of the counted work is done, and how long the rest should take."""
    if (counter := _counter.get()) is not None and not counter.disable and 0 < share <= 1:
        left = counter.format_interval(counter.format_dict["elapsed"] * (1 - share) / share)
        tell(f"about {100 * share:.0f} % done, {left} left")
