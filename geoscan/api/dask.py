"""Work on the workers of a dask.distributed scheduler."""

from __future__ import annotations

import collections
import contextlib
import functools
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from geoscan.core.passes import REMOTE, lending
from geoscan.errors import InputError
from geoscan.scan.options import Mapper

#: Long enough for a busy scheduler to answer, and short enough to wait for with a wrong address.
CONNECT_SECONDS = 10
#: Work of 4 bytes a cell, a float32, holds its data. Below a megabyte it is cheap to send anyway.
SMALL_WORK = 1 << 20


@contextlib.contextmanager
def connected(client: object) -> Iterator[Any]:
    """Yield a Dask client: the one given, or one that is open to this address for the while."""
    if sys.modules.get("dask", True) is None:  # hidden by the command, to start sooner
        del sys.modules["dask"]
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "client= and --scheduler need Dask. Install it with: pip install 'dask[distributed]'"
        ) from error
    if isinstance(client, distributed.Client):
        if client.status != "running" or client.asynchronous:
            raise InputError("The Dask client is closed or asynchronous. Pass a new, plain one.")
        yield client
        return
    if not isinstance(client, str) or not client:
        raise InputError(
            f"client={client!r} must be a distributed.Client or a scheduler's address."
        )
    connect: Any = distributed.Client
    try:
        own = connect(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Check that it runs, and that the "
            "address is of the form tcp://HOST:PORT."
        ) from error
    try:
        yield own
    finally:
        own.close()


@contextlib.contextmanager
def mapper_of(client: object) -> Iterator[Mapper | None]:
    """Yield what runs replicates on the workers, or None without any, and lend it to passes."""
    if client is None:
        yield None
        return
    with connected(client) as live, lending(REMOTE, functools.partial(_pass, live)):
        yield functools.partial(_map, live)


def _pass(
    client: Any, function: Callable[[Any], Any], items: Sequence[Any], cells: int
) -> Iterator[Any] | None:
    """Send a pass to the workers, unless its cells are in memory here and would have to go too."""
    import cloudpickle

    arrays: list[pickle.PickleBuffer] = []  # measured without a copy
    size = len(cloudpickle.dumps(function, protocol=5, buffer_callback=arrays.append))
    views = [memoryview(array) for array in arrays]
    whole = any(2 * view.nbytes >= cells * view.itemsize for view in views)
    in_pieces = size + sum(view.nbytes for view in views) >= max(4 * cells, SMALL_WORK)
    return None if whole or in_pieces else _map(client, function, items)


def _map(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    import cloudpickle

    # Sent once, as a task: the scheduler can run a task again, but scattered data dies with the
    # worker that holds it.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        work = client.submit(bytes, cloudpickle.dumps(function), pure=False)
    futures = collections.deque(client.submit(_call, work, item, pure=False) for item in items)
    try:
        while futures:  # a result that is let go is freed on its worker
            result = futures[0].result()
            futures.popleft()
            yield result
    finally:
        client.cancel([*futures, work])


def _call(work: bytes, item: object) -> Any:
    from geoscan.io.handles import close_files

    try:
        return pickle.loads(work)(item)
    finally:
        close_files()
