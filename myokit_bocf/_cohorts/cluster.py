"""An executor on a Dask cluster, from its scheduler's address."""

import asyncio
import contextlib
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

from .._errors import InputError, SetupError

_CONNECTION_TIMEOUT = 10  # s


@contextlib.contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError as error:
        raise SetupError('Dask is not installed. Run: pip install "myokit-bocf[dask]"') from error
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
            thread.submit(asyncio.run, _greet(address)).result()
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


async def _greet(address: str) -> None:
    """Shake hands with a time limit: a client would wait for ever on a server that is silent."""
    from distributed import Security
    from distributed.comm import connect

    if not address.strip():
        raise ValueError("the address is empty")
    connecting = connect(address, **Security().get_connection_args("client"))
    connection = await asyncio.wait_for(connecting, _CONNECTION_TIMEOUT)
    await connection.close()
