"""Threads under a true cap: the calling thread is one of them, and works while it waits."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from types import TracebackType
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")


class Threads:
    """Runs tasks on `count` threads. Inside a `with` block, BLAS gets none of its own."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._queue: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    def __enter__(self) -> Self:
        self._blas = threadpool_limits(1)
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._queue.clear()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        self._blas.restore_original_limits()

    def map(self, tasks: Iterable[Callable[[], T]], ahead: int = 1) -> Iterator[T]:
        """Gives each task's result, in order, with up to `ahead` tasks a thread under way."""
        if self._pool is None:
            yield from (task() for task in tasks)
            return
        pending: deque[Future[T]] = deque()
        for task in tasks:
            pending.append(Future())
            self._queue.append((pending[-1], task))
            self._pool.submit(self._run_one)
            while pending and (pending[0].done() or len(pending) > ahead * self.count):
                yield self._finish(pending.popleft())
        while pending:
            yield self._finish(pending.popleft())

    def _finish(self, future: Future[T]) -> T:
        while not future.done() and self._run_one():
            pass
        return future.result()

    def _run_one(self) -> bool:
        try:
            future, task = self._queue.popleft()
        except IndexError:
            return False
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)
        return True


SERIAL = Threads()
