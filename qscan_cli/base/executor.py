"""How the lower layers hand out work, without knowing who does it. run/threads.py has the threads."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

T = TypeVar("T")


class Executor(Protocol):
    threads: int

    def map(self, tasks: Iterable[Callable[[], T]], ahead: int = 1) -> Iterator[T]:
        """Each task's result, in order, with up to `ahead` tasks a thread under way."""


class Serial:
    threads = 1

    def map(self, tasks: Iterable[Callable[[], T]], ahead: int = 1) -> Iterator[T]:
        return (task() for task in tasks)


SERIAL = Serial()
