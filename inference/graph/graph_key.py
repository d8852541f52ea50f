"""Recognise graphs of the same structure, so that each is compiled once in a process.

Two graphs have the same structure when they differ only in the values and lengths of their
shared variables. Constants are part of the structure.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.type import TensorType

from kaburi.inference.graph import disk_cache
from kaburi.inference.graph.ops import is_opaque

CACHE_SIZE = 256

_compiled: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.RLock()
_compilations = 0


class GraphKey:
    """The shape of a graph: equal, and equal in hash, for graphs that can share a compiled function.

    ``shared`` lists this graph's shared variables in an order that equal structures have in common.
    ``blockers`` count as inputs: what lies above them is no part of it.
    """

    def __init__(
        self, outputs: Sequence[Any], marked: Sequence[Any] = (), blockers: Sequence[Any] = ()
    ) -> None:
        self.shared: list[Any] = []
        self.opaque = False  # whether it runs any code of the user's own
        self._volatile = False  # whether such code has fixed inputs, so that its result would be compiled in
        changing: set[Any] = set()
        place: dict[Any, int] = {}
        entries: list[Hashable] = []
        stack, inputs = list(reversed(outputs)), set(blockers)
        while stack:  # depth first without recursion, since a long sum is a deep graph
            variable = stack[-1]
            node = None if variable in inputs else variable.owner
            if variable in place:
                stack.pop()
            elif node is None:
                place[variable] = len(place)
                entries.append(leaf := self._leaf(variable))
                if leaf[0] == "input":
                    changing.add(variable)
            elif waiting := [parent for parent in node.inputs if parent not in place]:
                stack.extend(reversed(waiting))
            else:
                entries.append((node.op, tuple(place[parent] for parent in node.inputs)))
                if random := not changing.isdisjoint(node.inputs):
                    changing.update(node.outputs)
                if is_opaque(node.op):
                    self.opaque, self._volatile = True, self._volatile or not random
                for output in node.outputs:
                    place[output] = len(place)
                    entries.append(output.type)
        names = tuple((v.name, place[v]) for v in marked if v in place)
        self._key = _HashedOnce((tuple(entries), tuple(place[v] for v in outputs), names))
        self.variables = frozenset(place)

    @property
    def key(self) -> Hashable:
        return _Unique() if self._volatile else self._key

    def _leaf(self, variable: Any) -> tuple[Hashable, Hashable]:
        if isinstance(variable, Constant):
            data = variable.data
            return variable.type, fingerprint(data) if hasattr(data, "tobytes") else variable.signature()
        if isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType):
            self.shared.append(variable)
            return "shared", variable.type
        return "input", variable.type

    def values(self) -> list[np.ndarray]:
        """A copy of the shared variables' present values."""
        return [np.array(variable.get_value(borrow=True), order="C") for variable in self.shared]

    def with_values(self) -> Hashable:
        """Equal for graphs that compute the same, but for rounding in their shared values."""
        parts = (np.frexp(x.astype("float64")) if x.dtype.kind == "f" else (x,) for x in self.values())
        return self.key, tuple(
            fingerprint(x.round(12) if x.dtype.kind == "f" else x) for y in parts for x in y
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GraphKey) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self._key)


class _Unique:
    def __reduce__(self) -> Any:
        raise TypeError("no later process can have this key")


class _HashedOnce:
    def __init__(self, content: Hashable) -> None:
        self._content, self._hash = content, hash(content)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _HashedOnce) and self._content == other._content

    def __repr__(self) -> str:
        """The same in every process for equal graphs, as a hash is not. Unequal ones seldom share it."""
        return repr(_outline(self._content))


def _outline(item: Any) -> Any:
    if type(item) is tuple:
        return [x if type(x) is int else _outline(x) for x in item]
    if type(item) in (str, bytes):
        return item
    if type(item) is TensorType:
        return item.dtype, item.shape
    return type(getattr(item, "scalar_op", item)).__name__


@lru_cache(maxsize=64)
def structure_of(outputs: tuple[Any, ...], marked: tuple[Any, ...] = ()) -> GraphKey:
    """The structure of the graph of ``outputs``; the names and places of ``marked`` are part of it."""
    return GraphKey(outputs, marked)


def fingerprint(array: np.ndarray) -> Hashable:
    """A small value that is equal only for arrays of equal type, shape and content."""
    content = array.tobytes()
    return array.dtype.char, array.shape, content if len(content) <= 64 else blake2b(content).digest()


def compile_once[T](key: Hashable, build: Callable[[], T], *, on_disk: bool = True) -> T:
    """What ``build`` returned for this key, kept for the ``CACHE_SIZE`` keys used most recently.

    Later processes find it too, if it is kept ``on_disk``.
    """
    global _compilations
    with _lock:
        if key not in _compiled:
            if (found := disk_cache.read(key) if on_disk else None) is None:
                with pytensor.config.change_flags(traceback__limit=0):  # no user made these nodes
                    found = build()
                if on_disk:
                    disk_cache.write(key, found)
            _compiled[key] = found
            _compilations += 1
            if len(_compiled) > CACHE_SIZE:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        return _compiled[key]


def compilations() -> int:
    """How many graphs this process has compiled.

    Returns
    -------
    int
        A count that stays the same while models differ only in their ``pm.Data``.

    Examples
    --------
    >>> before = compilations()
    >>> compilations() - before
    0
    """
    return _compilations
