"""Independent tasks on all cores, in forked processes, which start with all that this one has computed."""

import ctypes
import gc
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_MOST_TASKS = 2048  # whose numbers fit in any pipe
_ON_PARENTS_DEATH = 1  # Linux's PR_SET_PDEATHSIG
# A pipe that holds a byte for each idle core, shared by all the processes.
_idle = ContextVar[tuple[int, int] | None]("idle", default=None)


@contextmanager
def forking(processes: int) -> Iterator[None]:
    """Let ``side_by_side`` fork. Only a program that owns its process may, and only on Linux is it safe."""
    pipe = os.pipe2(os.O_NONBLOCK) if sys.platform == "linux" and processes > 1 else None
    token = _idle.set(pipe)
    try:
        if pipe:
            os.write(pipe[1], bytes(processes - 1))
        yield
    finally:
        _idle.reset(token)
        for end in pipe or ():
            os.close(end)


def side_by_side(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """Each task's result. The first runs in this process; the others' results must survive pickling.

    Whenever a core is idle, it takes the next task, even of a call within a task. A task that fails in
    another process is run again here, so errors are raised as without forking.
    """
    if not (idle := _idle.get()) or not 1 < len(tasks) <= _MOST_TASKS:
        return [task() for task in tasks]
    queue, filling = os.pipe()
    os.write(filling, b"".join(number.to_bytes(2) for number in range(len(tasks))))
    os.close(filling)

    def take_tasks(results: dict[int, Any]) -> None:
        children: dict[int, Any] = {}
        try:
            while taken := os.read(queue, 2):
                if (number := int.from_bytes(taken)) < len(tasks) - 1 and _take_core(idle):
                    children |= _forked(take_tasks, idle)
                results[number] = tasks[number]()
            if children:
                os.write(idle[1], b"\0")  # this core is idle while it waits
                for answer in children.values():
                    with suppress(EOFError, pickle.UnpicklingError):
                        results |= pickle.load(answer)
                _take_core(idle)
        finally:
            for child, answer in children.items():
                answer.close()
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)

    results: dict[int, Any] = {}
    try:
        take_tasks(results)
    finally:
        os.close(queue)
    return [results[number] if number in results else task() for number, task in enumerate(tasks)]


def _take_core(idle: tuple[int, int]) -> bool:
    try:
        return bool(os.read(idle[0], 1))
    except BlockingIOError:
        return False


def _forked(work: Callable[[dict[int, Any]], None], idle: tuple[int, int]) -> dict[int, Any]:
    """The child's id, and the file from which its results come."""
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # our threads are idle now
        child = os.fork()
    if child:
        os.close(writing)
        return {child: os.fdopen(reading, "rb")}
    try:
        ctypes.CDLL(None).prctl(_ON_PARENTS_DEATH, signal.SIGKILL)
        os.close(reading)
        gc.freeze()  # a collection would copy every page of the parent's objects
        results: dict[int, Any] = {}
        with suppress(Exception):
            work(results)
        os.write(idle[1], b"\0")
        with os.fdopen(writing, "wb") as answer:
            pickle.dump(results, answer, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)
