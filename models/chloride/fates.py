"""Spots simulated once from a belief, and what becomes of them under any plan of repairs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from kaburi.inference import simulator
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.graph import FATE, failure_age_of
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.physics import NEVER
from kaburi.models.common.assessment import curves
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.graph.variables import Tensor, shared

type Plan = tuple[float, ...]  # the ages of the repairs to come

SPOTS, KEPT = 256, 128  # for each draw: simulated, and kept to try plans on
LONGEST_INTERVAL = 10_000  # years: stands for "no repair"


def count_by_year(times: NDArray) -> NDArray:
    """How many of the ``times`` fall in each year up to the longest interval, and beyond it."""
    return np.bincount(curves.year_bins(times, LONGEST_INTERVAL).ravel(), minlength=LONGEST_INTERVAL + 1)


class Fates:
    """``shares`` holds, for each of the model's ages that is named, each draw's share of spots by year."""

    def __init__(self, p: ChlorideParameters, belief: Belief, ages: Sequence[str], spots: int) -> None:
        self._p, self.belief, self.spots = p, belief, spots
        self._years: dict[tuple[Plan, int], NDArray] = {}
        self.calls_for_repair = np.zeros(LONGEST_INTERVAL + 1)
        parts = defaultdict(list)
        for chunk in belief.spots([*ages, *FATE], spots):
            for name in ages:
                parts[name].append(curves.shares_by_year(chunk[name], OLDEST).astype("float32"))
            for name in FATE[1:]:
                parts[name].append(chunk[name][:, :KEPT].astype("float32"))
            parts["kept_start"].append(chunk[FATE[0]][:, :KEPT].astype("float32"))
            if "time_to_repair" in ages:
                self.calls_for_repair += count_by_year(chunk["time_to_repair"])
        self.shares = {name: np.concatenate(parts[name]) for name in ages}
        kept = ("kept_start", *FATE[1:])
        self._kept = {name: np.concatenate(parts[own]) for name, own in zip(FATE, kept, strict=True)}

    @classmethod
    def of(cls, p: ChlorideParameters, belief: Belief, ages: Sequence[str], spots: int = SPOTS) -> "Fates":
        return belief.once((cls, *ages, spots), lambda: cls(p, belief, ages, spots))

    def within_life(self, age: str) -> Array:
        return self.shares[age][:, : self._p.service_life].astype(float)

    def failure_age(self, repairs: Sequence[Any], model: pm.Model) -> Tensor:
        """Of the model's spot, with repairs to come at these ages."""
        return failure_age_of(model, [*map(shared, (*self._p.past_repairs, *repairs))], self._p.age)

    def years_of_failure(self, plans: Sequence[Plan], spots: int) -> list[NDArray]:
        """For each plan, the ``year_bins`` of (draw, spot). All plans meet the same spots."""
        if new := [plan for plan in dict.fromkeys(plans) if (plan, spots) not in self._years]:
            width = max(1, *map(len, new))
            ages = np.array([(*plan, *[NEVER] * (width - len(plan))) for plan in new])
            with pm.Model(model=None) as model:  # the kept values take the place of these normals
                for name in FATE:
                    pm.Normal(name)
                pm.Deterministic("planned_failure_age", self.failure_age(list(ages.T), model))
            given = {name: values[:, :spots].ravel() for name, values in self._kept.items()}
            chunks = simulator(model, ["planned_failure_age"], given=FATE).chunks(
                len(given[FATE[0]]), 0, given
            )
            life = self._p.service_life
            bins = [curves.year_bins(x["planned_failure_age"].T, life).astype("int16") for _, x in chunks]
            found = np.concatenate(bins, axis=1).reshape(len(new), -1, spots)
            self._years |= {(plan, spots): each for plan, each in zip(new, found, strict=True)}
        return [self._years[plan, spots] for plan in plans]
