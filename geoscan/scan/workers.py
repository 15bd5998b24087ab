"""Threads that Ctrl-C can stop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from types import TracebackType
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
#: One byte. Once it is set, the kernels that were given it return early.
Cancel = NDArray[np.uint8]


class Workers:
    """A pool whose kernels watch ``cancel``, which is set when the ``with`` block is left.

    The calling thread only waits, so it is free to take a signal and to report progress.
    With 0 threads it does the work itself, which suits work too brief to interrupt.
    """

    def __init__(self, threads: int) -> None:
        self.cancel = np.zeros(1, dtype=np.uint8)
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="geoscan") if threads else None

    def __enter__(self) -> Workers:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.cancel[0] = 1
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def run(
        self, tasks: Sequence[Callable[[], T]], tick: Callable[[], None] | None = None
    ) -> list[T]:
        """Run the tasks, calling ``tick`` ten times a second until they are done."""
        if self._pool is None:
            return [task() for task in tasks]
        futures = [self._pool.submit(task) for task in tasks]
        while True:
            done, pending = wait(futures, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
            if tick is not None:
                tick()
            if not pending:
                return [future.result() for future in futures]
