"""Spread tasks over this process, worker processes, an executor or a Dask cluster."""

import asyncio
import contextlib
import functools
import itertools
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from .._errors import InputError, SetupError, whole
from .._simulation.kernel.threads import usable_cores
from .patients import Patient
from .settings import Settings
from .task import Answer, fit_patient

# Tasks are handed out a few at a time, so memory does not grow with the table.
_MOST_IN_FLIGHT = 1024
MOST_LARGE_TASKS = 128  # where each carries a surrogate or an atrium
# Starting a process takes as long as fitting this many patients.
_LEAST_PER_PROCESS = 8
_CONNECTION_TIMEOUT = 10  # s
# The cores are shared out among the workers, so numerical libraries should not also do so.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

Job = TypeVar("Job")
Done = TypeVar("Done")


@contextlib.contextmanager
def executor_for(
    executor: Executor | str | None, workers: int | None, patients: int
) -> Iterator[Executor | None]:
    """Yield the executor to use, or None to work in this process. Close only what is made here."""
    if executor is not None and workers is not None:
        raise InputError("Give a number of workers or an executor (a Dask address), not both.")
    if isinstance(executor, str):
        with _dask_executor(executor) as dask:
            yield dask
    elif executor is not None:
        if hasattr(executor, "get_executor"):  # a Dask client has futures of another kind
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, Executor):
            raise InputError(
                "`executor` must be a concurrent.futures.Executor, or a Dask client or scheduler "
                f"address, not {type(executor).__name__}."
            )
        yield executor
    else:
        if workers is None:
            workers = max(1, min(usable_cores(), patients // _LEAST_PER_PROCESS))
        count = min(whole("The number of workers", workers, 1), patients)
        with ProcessPool(count) if count > 1 else contextlib.nullcontext() as pool:
            yield pool


@contextlib.contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError as error:
        raise SetupError('Dask is not installed. Run: pip install "myokit-bocf[dask]"') from error
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
            thread.submit(asyncio.run, _check_connection(address)).result()
        client = distributed.Client(address, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    except Exception as error:  # another kind of server's reply can raise anything
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({str(error) or 'timed out'}). Give the "
            "address that `dask scheduler` prints, which is not that of its dashboard."
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn("The Dask scheduler has no workers yet. Waiting for some.", stacklevel=2)
        yield client.get_executor(pure=False)


async def _check_connection(address: str) -> None:
    """Connect with a time limit, since a client would wait forever on a server that is silent."""
    from distributed import Security
    from distributed.comm import connect

    if not address.strip():
        raise ValueError("the address is empty")
    connecting = connect(address, **Security().get_connection_args("client"))
    connection = await asyncio.wait_for(connecting, _CONNECTION_TIMEOUT)
    await connection.close()


def answers(
    executor: Executor | None, settings: Settings, patients: Sequence[Patient]
) -> Generator[tuple[Patient, Answer | Exception], None, None]:
    """Yield each patient as it finishes, with its answer or with what went wrong for it alone."""
    most = MOST_LARGE_TASKS if settings.surrogate else _MOST_IN_FLIGHT
    return completed(executor, functools.partial(fit_patient, settings), patients, most)


def completed(
    executor: Executor | None, work: Callable[[Job], Done], tasks: Sequence[Job], most: int
) -> Generator[tuple[Job, Done | Exception], None, None]:
    """Do the same for any `work`, with at `most` so many tasks handed out at a time."""
    for task, get_answer in _ready(executor, work, tasks, most):
        try:
            answer: Done | Exception = get_answer()
        except SetupError:
            raise
        except ModuleNotFoundError as error:
            raise SetupError(f"A worker lacks {error.name}. Install myokit-bocf there.") from error
        except (BrokenExecutor, CancelledError) as error:
            raise _executor_error(error) from error
        except Exception as error:
            if isinstance(error.__cause__, ModuleNotFoundError):  # how Dask's scheduler says it
                raise SetupError(
                    f"The scheduler or a worker lacks {error.__cause__.name}. Install myokit-bocf "
                    "on each: a Dask scheduler needs it too."
                ) from error
            answer = error
        yield task, answer


def _ready(
    executor: Executor | None, work: Callable[[Job], Done], tasks: Sequence[Job], most: int
) -> Iterator[tuple[Job, Callable[[], Done]]]:
    if executor is None:
        yield from ((task, functools.partial(work, task)) for task in tasks)
        return
    waiting = iter(tasks)
    running: dict[Future[Done], Job] = {}
    done: queue.SimpleQueue[Future[Done]] = queue.SimpleQueue()
    try:
        while True:
            for task in itertools.islice(waiting, most - len(running)):
                try:
                    future = executor.submit(work, task)
                except Exception as error:  # each kind of executor has its own way to be closed
                    raise _executor_error(error) from error
                running[future] = task
                future.add_done_callback(done.put)
            if not running:
                return
            with contextlib.suppress(queue.Empty):
                future = done.get(timeout=1)  # on Windows, an endless wait would ignore Ctrl-C
                yield running.pop(future), future.result
    finally:
        for future in running:
            future.cancel()


def _executor_error(error: BaseException) -> SetupError:
    return SetupError(
        f"The executor stopped ({error!r}). An output folder keeps what has finished: "
        "run the same again to go on."
    )


class WorkerDiedError(Exception):
    """A worker process ended in the middle of a task."""


class ProcessPool(ThreadPoolExecutor):
    """Runs importable functions in other processes. Shutting down stops those that are running.

    The standard process pool imports the user's script again in each worker, loses all its work
    when one of them dies, and leaves them running if the parent is killed. Here a thread of the
    parent feeds each worker through its standard input, and a worker ends when that closes.
    """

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
            _stop(worker)

    def _call(self, call: object) -> Any:
        task = pickle.dumps(call)
        for _attempt in range(2):  # this task may not be why the first worker died
            worker = self._own_worker()
            assert worker.stdin and worker.stdout
            try:
                worker.stdin.write(task)
                worker.stdin.flush()
                value, error = pickle.load(worker.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _stop(worker)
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


def _stop(worker: subprocess.Popen[bytes]) -> None:
    worker.kill()
    worker.wait()
    for pipe in filter(None, (worker.stdin, worker.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
