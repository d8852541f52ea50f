"""A limit state as a function of standard normals, with its budget and its record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from math import prod
from typing import Any, Self

import numpy as np
import pymc as pm
from scipy import special

from kaburi.inference.errors import InputError
from kaburi.inference.graph.parallel import entropy, ordered_map, stream
from kaburi.inference.graph.simulation import Draws, block_size, draws_last, simulator
from kaburi.inference.posterior.modes import Mode

DEFAULT_WORK = 2e10  # array elements: some tens of seconds
STAND_IN_COST = 5000
SEGMENTS = 32  # stretches of the chains, whose scatter measures the error of the posterior draws


class BudgetSpentError(Exception):
    """The next evaluations would pass ``max_evaluations``. The method stops with what it has."""


class LimitState:
    """g(u) with u of shape (dimension, n) and g of shape (entries, n). Failure is g <= 0."""

    pooled = False

    def __init__(
        self,
        model: pm.Model,
        name: str,
        given: Iterable[str] = (),
        budget: int | None = None,
        measured: Sequence[str] = (),
    ) -> None:
        self.model, self.name, self.measured = model, name, measured
        self.simulator = simulator(model, [name], given=list(given), measured=measured)
        self.bound = self.simulator.bind()
        self.shape = self.bound.shapes[0]
        self.entries = prod(self.shape)
        if not self.entries:
            raise InputError(f"'{name}' has shape {self.shape}: a limit state needs at least one entry.")
        if model[name].dtype == "bool":
            raise InputError(f"'{name}' is true or false: give a margin that is <= 0 at failure.")
        self.dimension = self.bound.dimension
        self.cost = self.bound.cost + self.entries
        self.budget = int(np.clip(DEFAULT_WORK / self.cost, 2e4, 2e7)) if budget is None else int(budget)
        self.capped = budget is not None  # a default budget is only a guide
        self.evaluations = min(self.bound.trial_calls, self.budget - 1)
        self.stand_in: Callable[[np.ndarray, Draws], np.ndarray] | None = None
        self._nan_allowed = False
        self._nan_seen: Any = None
        self.log: list[str] = []
        self.warnings: list[str] = []

    @property
    def remaining(self) -> int:
        return max(self.budget - self.evaluations, 0)

    def spend(self, n: int) -> None:
        if self.capped and n > self.remaining:
            raise BudgetSpentError
        self.evaluations += n

    def replaced_by(self, function: Callable[[np.ndarray, Draws], np.ndarray], budget: int) -> Self:
        """The same variables, with a cheap function in the place of g."""
        other = copy(self)
        other.stand_in, other.cost, other.log, other.warnings = function, STAND_IN_COST, [], []
        other.budget, other.evaluations, other.capped = budget, 0, False
        return other

    def __call__(self, u: np.ndarray) -> np.ndarray:
        self.spend(u.shape[1])
        if u.shape[1] * self.cost < 2e6:  # too little work to be worth a thread
            return self.uncounted(u)
        parts = np.array_split(u, min(4, u.shape[1]), axis=1)
        return np.hstack(list(ordered_map(self.uncounted, parts)))

    def uncounted(self, u: np.ndarray) -> np.ndarray:
        return self.at(*self.arguments(u))

    def arguments(self, u: np.ndarray) -> tuple[np.ndarray, Draws]:
        """The graph's own normals, and the values of the informed variables."""
        return u, {}

    def values(self, names: Sequence[str], u: np.ndarray, given: Draws | None = None) -> Draws:
        """Other variables of the model at the same normals. Those that g does not use sit at their median."""
        bound = simulator(self.model, names, given=list(given or ()), measured=self.measured).bind()
        full = np.zeros((bound.dimension, u.shape[1]))
        sources: dict[str, list[np.ndarray]] = {}
        for slot in self.bound.slots.values():
            sources.setdefault(slot.name, []).append(u[slot.start : slot.stop])
        for slot in bound.slots.values():
            if sources.get(slot.name):
                full[slot.start : slot.stop] = sources[slot.name].pop(0)
        return dict(zip(names, bound(full, given), strict=True))

    def at(self, u: np.ndarray, given: Draws) -> np.ndarray:
        if self.stand_in:
            return self.stand_in(u, given)
        g = self.bound(u, given)[0].reshape(self.entries, -1).astype("float64", copy=False)
        if np.isnan(g.min()):
            if not self._nan_allowed:
                raise InputError(self._explain_nan(u, given, g))
            self._nan_seen = u, given, g
        return g

    @contextmanager
    def nan_allowed(self) -> Iterator[None]:
        """For trial points, which may lie where no real draw does. The caller must deal with NaN."""
        before, self._nan_allowed = self._nan_allowed, True
        try:
            yield
        finally:
            self._nan_allowed = before

    def check_undefined(self, undefined: float, pf: float) -> None:
        """Weighted draws count NaN as failure; refuse if that is more than a negligible part of it."""
        if undefined > 1e-3 * pf:
            raise InputError(self._explain_nan(*self._nan_seen))

    def blocks[T](
        self, n: int, rng: np.random.Generator, task: Callable[[np.random.Generator, int], T]
    ) -> Iterator[T]:
        """Run ``task(generator, count)`` on blocks of n evaluations in all, on every core."""
        size, root = block_size(self.dimension, 4 * self.entries), entropy(rng)
        if self.cost < 200:  # a cheap block would spend its time waiting for the GIL
            size = max(size, min(4 * size, 2**18 // max(self.dimension, 1)))
        self.spend(n)
        return ordered_map(lambda start: task(stream(root, start), min(size, n - start)), range(0, n, size))

    def where(self, entries: np.ndarray) -> str:
        """For a warning: how many entries a mask holds, if there are several."""
        return f" in {entries.sum()} of {self.entries} entries" if self.entries > 1 else ""

    def inflated(self, u: np.ndarray, scale: float) -> np.ndarray:
        return scale * u

    def segments(self, u: np.ndarray) -> np.ndarray | None:
        """Which stretch of the posterior's chains each point uses, if any."""
        return None

    def coordinates(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the normals that belong to the named variables."""
        mask = np.zeros(self.bound.dimension, bool)
        for slot in self.bound.slots.values():
            mask[slot.start : slot.stop] = slot.name in names
        return mask

    def _explain_nan(self, u: np.ndarray, given: Draws, g: np.ndarray) -> str:
        i = int(np.isnan(g).any(axis=0).argmax())
        names = list(dict.fromkeys([*given, *(slot.name for slot in self.bound.slots.values())]))
        names = [name for name in names if name in self.model.named_vars]
        place = ""
        with suppress(InputError):  # a variable whose shape changes by draw
            values = self.values(names, u[:, [i]], {name: x[..., [i]] for name, x in given.items()})
            if broken := [name for name in names if np.isnan(values[name]).any()]:
                return (
                    f"'{self.name}' is NaN because '{broken[0]}' is: a parameter of its distribution is "
                    "missing or out of range, such as a negative sd. Correct that parameter."
                )
            scalars = [f"{name} = {values[name].item():.4g}" for name in names if values[name].size == 1]
            place = f" at {', '.join(scalars[:10])}" if scalars else ""
        return (
            f"'{self.name}' is NaN{place}, which counts as neither safe nor failed. Give the variables "
            "distributions that keep them in range, or say what happens there with pt.where or pt.maximum."
        )


class PooledLimitState(LimitState):
    """A limit state given data. The last normal picks one of the posterior's draws.

    With the draws in order of risk, g falls along that normal as along any other, so every method
    for independent normals applies. Only the tails beyond the draws are out of reach.
    """

    pooled = True

    def __init__(
        self,
        model: pm.Model,
        name: str,
        draws: Draws,
        budget: int | None = None,
        measured: Sequence[str] = (),
    ) -> None:
        super().__init__(model, name, draws, budget, measured)
        self.draws = draws
        self.within: Sequence[Mode] = ()  # if the draws are those of one mode: it, and then the others
        self.pool = draws_last(self.bound, draws, None)
        self.size = next(iter(self.pool.values())).shape[-1]
        self.order = np.arange(self.size)
        self.dimension += 1

    def sort_by_risk(self, fresh: np.ndarray, entries: np.ndarray) -> None:
        """Order the draws by their mean rank in g over the given fresh normals, the safest first."""
        score = np.zeros(self.size)
        rows = entries[:: max(1, len(entries) // 4)]
        for z in fresh.T:
            self.spend(self.size)
            g = self.at(np.repeat(z[:, None], self.size, axis=1), self.pool)[rows]
            for row in g:
                score += special.ndtri((np.searchsorted(np.sort(row), row) + 0.5) / self.size)
        self.order = np.argsort(-score, kind="stable")

    def picks(self, u: np.ndarray) -> np.ndarray:
        return self.order[np.minimum((special.ndtr(u[-1]) * self.size).astype(int), self.size - 1)]

    def arguments(self, u: np.ndarray) -> tuple[np.ndarray, Draws]:
        picks = self.picks(u)
        return u[:-1], {name: x[..., picks] for name, x in self.pool.items()}

    def inflated(self, u: np.ndarray, scale: float) -> np.ndarray:
        """Inflating the pick would only repeat the two draws at the ends."""
        return np.vstack([scale * u[:-1], u[-1:]])

    def segments(self, u: np.ndarray) -> np.ndarray:
        return self.picks(u) * SEGMENTS // self.size

    def coordinates(self, names: Sequence[str]) -> np.ndarray:
        return np.append(super().coordinates(names), True)
