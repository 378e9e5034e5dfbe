"""Spread the patients over this process, worker processes, an executor or a Dask cluster."""

import contextlib
import itertools
import queue
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future

from .._errors import InputError, SetupError, whole
from .._simulation.kernel.batch import usable_cores
from .cluster import dask_executor
from .patients import Patient
from .pool import ProcessPool
from .settings import Settings
from .task import Answer, fit_patient

# Tasks are handed out a few at a time, so memory does not grow with the table.
_MOST_IN_FLIGHT = 1024
_MOST_WITH_SURROGATE = 128  # each carries a copy of it
# By default a process is started for no fewer patients than this: it takes as long as they do.
_WORTH_A_PROCESS = 8


@contextlib.contextmanager
def executor_for(
    executor: Executor | str | None, workers: int | None, patients: int
) -> Iterator[Executor | None]:
    """Yield the executor to use, or None to work in this process. Close only what is made here."""
    if executor is not None and workers is not None:
        raise InputError("Give a number of workers or an executor (a Dask address), not both.")
    if isinstance(executor, str):
        with dask_executor(executor) as dask:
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
            workers = max(1, min(usable_cores(), patients // _WORTH_A_PROCESS))
        count = min(whole("The number of workers", workers, 1), patients)
        with ProcessPool(count) if count > 1 else contextlib.nullcontext() as pool:
            yield pool


def answers(
    executor: Executor | None, settings: Settings, patients: Sequence[Patient]
) -> Generator[tuple[Patient, Answer | Exception], None, None]:
    """Yield each patient as it finishes, with its answer or with what went wrong for it alone."""
    for patient, future in _finished(executor, settings, patients):
        try:
            answer: Answer | Exception = future.result()
        except SetupError:
            raise
        except ModuleNotFoundError as error:
            raise SetupError(f"A worker lacks {error.name}. Install myokit-bocf there.") from error
        except (BrokenExecutor, CancelledError) as error:
            raise _stopped(error) from error
        except Exception as error:
            if isinstance(error.__cause__, ModuleNotFoundError):  # how Dask's scheduler says it
                raise SetupError(
                    f"The scheduler or a worker lacks {error.__cause__.name}. Install myokit-bocf "
                    "on each: a Dask scheduler needs it too."
                ) from error
            answer = error
        yield patient, answer


def _finished(
    executor: Executor | None, settings: Settings, patients: Sequence[Patient]
) -> Iterator[tuple[Patient, Future[Answer]]]:
    if executor is None:
        yield from ((patient, _here(settings, patient)) for patient in patients)
        return
    waiting = iter(patients)
    most = _MOST_WITH_SURROGATE if settings.surrogate else _MOST_IN_FLIGHT
    running: dict[Future[Answer], Patient] = {}
    done: queue.SimpleQueue[Future[Answer]] = queue.SimpleQueue()
    try:
        while True:
            for patient in itertools.islice(waiting, most - len(running)):
                try:
                    future = executor.submit(fit_patient, settings, patient)
                except Exception as error:  # each kind of executor has its own way to be closed
                    raise _stopped(error) from error
                running[future] = patient
                future.add_done_callback(done.put)
            if not running:
                return
            with contextlib.suppress(queue.Empty):
                future = done.get(timeout=1)  # on Windows, an endless wait would ignore Ctrl-C
                yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()


def _here(settings: Settings, patient: Patient) -> Future[Answer]:
    future: Future[Answer] = Future()
    try:
        future.set_result(fit_patient(settings, patient))
    except Exception as error:
        future.set_exception(error)
    return future


def _stopped(error: BaseException) -> SetupError:
    return SetupError(
        f"The executor stopped ({error!r}). The finished rows are saved: "
        "run the same again to go on."
    )
