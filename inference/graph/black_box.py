"""A Python function, such as a finite-element run, as part of a PyMC model."""

import inspect
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, wraps
from typing import Any

import joblib
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from kaburi.inference.errors import InputError, failed_call

_one_batch_at_a_time = threading.RLock()  # calls overlap only where the user asks for it


def black_box(
    function: Callable[..., Any] | None = None,
    *,
    shape: int | Sequence[int] = (),
    workers: int = 1,
    threads: bool = False,
) -> Callable[..., Any]:
    """Wrap a Python function so that it can be called on a model's variables. It also works as a decorator.

    Parameters
    ----------
    function : callable
        Takes the values of one draw, as floats and arrays, and needs no gradient. If it raises, the
        ``InputError`` gives the inputs of that call.
    shape : int or sequence of int
        The shape of what it returns; by default one number.
    workers : int
        How many calls run at once, each in a process of its own.
    threads : bool
        Use threads instead, which suits a function that only waits for another program.

    Returns
    -------
    callable
        Takes variables or numbers, by position or by name, and returns a variable.

    Examples
    --------
    >>> import pymc as pm
    >>> from kaburi.inference import reliability
    >>> margin = black_box(lambda r, s: r - s)
    >>> with pm.Model() as model:
    ...     g = pm.Deterministic("g", margin(pm.Normal("r", 6, 1), s=pm.Normal("s", 2, 1)))
    >>> round(float(reliability(model, "g", max_evaluations=500, seed=1).beta), 1)
    2.8
    """
    if function is None:
        return partial(black_box, shape=shape, workers=workers, threads=threads)
    if not callable(function):
        raise InputError(f"black_box was given {function!r}: give it a function.")
    if not isinstance(workers, int) or workers < 1:
        raise InputError(f"workers is {workers!r}: give a whole number, 1 or more.")
    lengths = (shape,) if isinstance(shape, int) else tuple(shape)

    @wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        return BlackBox(function, lengths, tuple(named), workers, threads)(*args, *named.values())

    return call


class BlackBox(Op):
    __props__ = ("function", "shape", "keywords", "workers", "threads")
    calls_python = True

    def __init__(
        self,
        function: Callable,
        shape: tuple[int, ...],
        keywords: tuple[str, ...],
        workers: int,
        threads: bool,
    ) -> None:
        self.function, self.shape, self.keywords = function, shape, keywords
        self.workers, self.threads = workers, threads

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.tensor(dtype="float64", shape=self.shape)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self._call(*inputs)

    def perform_batch(self, *arrays: np.ndarray) -> np.ndarray:
        parallel = joblib.Parallel(self.workers, prefer="threads" if self.threads else "processes")
        with _one_batch_at_a_time:
            return np.array(parallel(joblib.delayed(self._call)(*row) for row in zip(*arrays, strict=True)))

    def _call(self, *inputs: Any) -> np.ndarray:
        values = [np.array(x) if np.ndim(x) else np.asarray(x).item() for x in inputs]
        split = len(values) - len(self.keywords)
        args, named = values[:split], dict(zip(self.keywords, values[split:], strict=True))
        try:
            result = self.function(*args, **named)
            if result is None or np.shape(result) != self.shape:
                raise ValueError(f"it returned {result!r}, but black_box was told shape={self.shape}")
            return np.asarray(result, dtype="float64")
        except Exception as error:
            labels: dict[Any, Any] = dict(enumerate(inputs))
            with suppress(TypeError, ValueError):  # no signature, or the call does not fit it
                labels = inspect.signature(self.function).bind(*inputs[:split], **named).arguments
            raise failed_call(getattr(self.function, "__name__", self.function), labels, error) from error
