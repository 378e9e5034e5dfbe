"""Worker processes that need no ``__main__`` guard, and that end when their parent does.

The standard process pool imports the user's script again in each worker, loses all its work when
one of them dies, and leaves them running if the parent is killed. Here a thread of the parent
feeds each worker through its standard input, and a worker ends when that closes.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

# The cores are shared out among the workers, so numerical libraries should not also do so.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class WorkerDiedError(Exception):
    """A worker process ended in the middle of a task."""


class ProcessPool(ThreadPoolExecutor):
    """Runs importable functions in other processes. Shutting down stops those that are running."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, thread_name_prefix="myokit_bocf-worker")
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._starting = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._starting:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        super().shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _reap(worker)

    def _call(self, call: object) -> Any:
        task = pickle.dumps(call)
        for _attempt in range(2):  # the first death may not have been this task's doing
            worker = self._own_worker()
            assert worker.stdin and worker.stdout
            try:
                worker.stdin.write(task)
                worker.stdin.flush()
                value, error = pickle.load(worker.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _reap(worker)
                continue
            if error:
                raise error
            return value
        raise WorkerDiedError(f"its process ended twice, with status {worker.returncode}")

    def _own_worker(self) -> subprocess.Popen[bytes]:
        thread = threading.get_ident()
        with self._starting:
            if self._closed:
                raise WorkerDiedError("the pool was shut down")
            if thread not in self._workers or self._workers[thread].returncode is not None:
                self._workers[thread] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(os.fspath, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_ONE_THREAD},
                    start_new_session=True,  # Ctrl-C is for the parent, which then stops them
                )
            return self._workers[thread]


def serve() -> None:
    """Answer the parent's tasks until it goes away."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a task prints must not get among the answers
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError, KeyboardInterrupt), answers:
        while True:
            function, args, kwargs = pickle.load(sys.stdin.buffer)
            try:
                answer: tuple[Any, Exception | None] = function(*args, **kwargs), None
            except Exception as error:
                answer = None, error
            pickle.dump(answer, answers)
            answers.flush()


def _reap(worker: subprocess.Popen[bytes]) -> None:
    worker.kill()
    worker.wait()
    for pipe in filter(None, (worker.stdin, worker.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
