"""Share a kernel's parameter sets among the cores."""

import contextlib
import contextvars
import ctypes
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import threadpoolctl

_threads: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)
_BLAS_LOCK = threading.Lock()
_blas_limits: list[Any] = []  # an entry for each `serial_blas` block that is open


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Limit the kernel's threads, for callers that spread work over the cores themselves."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep linear algebra to one thread. Its idle ones spin, and halve the kernel's speed.

    The setting is the whole process's, so the last block to end puts it back.
    """
    with _BLAS_LOCK:
        _blas_limits.append(_blas_limits[0] if _blas_limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  # which brings a library of its own

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def run_chunks(
    library: ctypes.CDLL,
    task: ctypes.Structure,
    count: int,
    sizes: tuple[int, int],
    progress: Callable[[int], object] | None = None,
) -> None:
    """Simulate `count` sets. A thread takes between the two `sizes` of them at a time."""
    smallest, largest = sizes
    threads = max(1, min(_threads.get() or usable_cores(), count // smallest))
    size = min(max(-(-count // threads), 1), largest)
    starts, finished = list(reversed(range(0, count, size))), list[int]()

    def work(report: Callable[[], None]) -> None:
        with contextlib.suppress(IndexError):  # nothing is left
            while True:
                first = starts.pop()
                end = min(first + size, count)
                if not library.pace_sets(ctypes.byref(task), first, end):  # releases the GIL
                    raise MemoryError
                finished.append(end - first)
                report()

    def report() -> None:
        while progress and finished:
            progress(finished.pop())

    others = [_pool(os.getpid()).submit(work, lambda: None) for _ in range(1, threads)]
    try:
        work(report)
    finally:
        starts.clear()  # after Ctrl-C, the other threads stop too
    for other in others:
        other.result()
    report()


def run_together(work: Callable[[], object], most_threads: int) -> None:
    """Call `work` on several threads at once. Whichever of them run must finish it between them."""
    threads = min(_threads.get() or usable_cores(), most_threads)
    others = [_pool(os.getpid()).submit(work) for _ in range(1, threads)]
    work()
    for other in others:
        if not other.cancel():
            other.result()


@functools.cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Return a pool for each process, since threads do not survive a fork."""
    count = usable_cores()
    pool = ThreadPoolExecutor(count, thread_name_prefix="myokit_bocf")

    def start_all() -> None:
        all_started = threading.Event()
        try:
            for _ in range(count):
                pool.submit(all_started.wait)
        finally:
            all_started.set()

    # If Ctrl-C comes while a pool starts a thread, the program's exit waits for that one forever.
    # Only the main thread is interrupted, so another one starts them all.
    starter = threading.Thread(target=start_all)
    starter.start()
    starter.join()
    return pool
