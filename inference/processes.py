"""Independent tasks on all cores, in forked processes, which start with all that this one has computed."""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_processes = ContextVar("processes", default=1)


@contextmanager
def forking(processes: int) -> Iterator[None]:
    """Let ``side_by_side`` fork. Only a program that owns its process may, and only on Linux is it safe."""
    token = _processes.set(processes if sys.platform == "linux" else 1)
    try:
        yield
    finally:
        _processes.reset(token)


def side_by_side(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """Each task's result. The first runs in this process; the others' results must survive pickling.

    A task that fails in another process is run again here, so errors are raised as without forking.
    """
    helpers = min(_processes.get(), len(tasks)) - 1
    if helpers < 1:
        return [task() for task in tasks]
    queue, filling = os.pipe()  # each process takes the next task's number from it
    os.write(filling, b"".join(number.to_bytes(2) for number in range(1, len(tasks))))
    os.close(filling)
    results, children = dict[int, Any](), dict[int, Any]()

    def take_tasks() -> None:
        while number := int.from_bytes(os.read(queue, 2)):
            results[number] = tasks[number]()

    try:
        with forking(1):
            for _ in range(helpers):
                children |= _forked(take_tasks, results)
            results[0] = tasks[0]()
            take_tasks()
        for answer in children.values():
            with suppress(EOFError, pickle.UnpicklingError):
                results |= pickle.load(answer)
    finally:
        os.close(queue)
        for child, answer in children.items():
            answer.close()
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    return [results[number] if number in results else task() for number, task in enumerate(tasks)]


def _forked(work: Callable[[], None], results: dict[int, Any]) -> dict[int, Any]:
    """The child's id, and the file from which its ``results`` come."""
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # our threads are idle now
        child = os.fork()
    if child:
        os.close(writing)
        return {child: os.fdopen(reading, "rb")}
    try:
        os.close(reading)
        with suppress(Exception):
            work()
        with os.fdopen(writing, "wb") as answer:
            pickle.dump(results, answer, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)
