"""The paper's own procedure: a lognormal fitted to the amounts corroded (section 2-1c), and spots that are
drawn afresh after each repair (fig. 5). A study may choose either."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.graph.parallel import stream
from kaburi.inference.sensitivity.outcomes import Array, beta_of
from kaburi.models.chloride import physics
from kaburi.models.chloride.fates import LONGEST_INTERVAL, Fates, Plan
from kaburi.models.chloride.graph import FATE
from kaburi.models.common.graph.vectorised import vectorised

_SPOTS, _BATCHES = 32, 16


def fitted_tail(moments: Array) -> Array:
    """Eqs. 5 to 7: the share that has started, times the tail beyond 1 of a lognormal that has the mean and
    variance of its amounts. ``moments`` holds the means of the amounts' powers 0, 1 and 2."""
    started, first, second = np.maximum(moments, 1e-300)
    log_variance = np.log(np.maximum(second / first * (started / first), 1 + 1e-12))
    return started * ndtr((np.log(first / started) - log_variance / 2) / np.sqrt(log_variance))


def _moments(amounts: Array) -> Array:
    """(power, batch of draws)."""
    batches = amounts[: len(amounts) // _BATCHES * _BATCHES].reshape(_BATCHES, -1)
    return (
        np.array(
            [np.count_nonzero(batches, axis=1), batches.sum(axis=1), np.einsum("ij,ij->i", batches, batches)]
        )
        / batches.shape[1]
    )


class PaperFates(Fates):
    """Plans are followed year by year, on a table of each spot's amount by the years since a renewal."""

    def _prepare(self) -> None:
        p, kept = self._p, {name: x[:, :_SPOTS].ravel() for name, x in self.kept.items()}
        first, later, *rates, self._limit = (kept[name] for name in FATE)
        years = np.arange(p.service_life + 2)
        amount = vectorised(
            lambda start, *rates: physics.corroded(physics.Corrosion(*rates), years - start), 4
        )
        self._first = np.ascontiguousarray(amount(first, *rates).T, "float32")
        self._later = (
            self._first
            if (first == later).all()
            else np.ascontiguousarray(amount(later, *rates).T, "float32")
        )
        self._orders: dict[int, NDArray] = {}
        self._at_cracking, self._followed = rates[2], dict[Plan, tuple[NDArray, Array]]()

    def _amount(self, cycle: int, exposure: float) -> Array:
        table, (whole, part) = self._later if cycle else self._first, divmod(exposure, 1)
        amount = (
            table[int(whole)] + np.float32(part) * (table[int(whole) + 1] - table[int(whole)])
            if part
            else table[int(whole)]
        )
        if self._p.after_repair != "fresh" or not cycle:
            return amount
        # Shuffled, not shifted: rows a fixed distance apart in a Sobol sequence are not independent.
        if cycle not in self._orders:
            self._orders[cycle] = stream(self.belief.seed, 100 + cycle).permutation(len(amount) // _SPOTS)
        return amount.reshape(-1, _SPOTS)[self._orders[cycle]].ravel()

    def _follow(self, plan: Plan) -> tuple[NDArray, Array]:
        if plan not in self._followed:
            life, before = self._p.service_life, np.zeros_like(self._limit)
            standing, moments = np.zeros(len(before), "int16"), []
            for cycle, (start, end) in enumerate(pairwise([0, *self._p.past_repairs, *plan, life])):
                for year in range(int(start) + 1, int(end) + 1):
                    lost = (before + self._amount(cycle, year - start)) / self._limit
                    standing += lost < 1
                    moments.append(_moments(lost))
                before = before + self._amount(cycle, end - start)
            self._followed[plan] = standing.reshape(-1, _SPOTS), np.moveaxis(np.array(moments, float), 0, 1)
        return self._followed[plan]

    def years_of_failure(self, plans: Sequence[Plan], spots: int) -> list[NDArray]:
        return [self._follow(plan)[0] for plan in plans]

    def fitted(self, plan: Plan) -> xr.Dataset | None:
        if self._p.amount_corroded != "lognormal":
            return None
        moments = self._follow(plan)[1]
        pf = np.maximum.accumulate(fitted_tail(moments.mean(axis=-1))).clip(1e-12)
        without = fitted_tail((moments.sum(axis=-1, keepdims=True) - moments) / (_BATCHES - 1))  # a jackknife
        cov = np.minimum(without.std(axis=-1) * np.sqrt(_BATCHES - 1) / pf, 1)
        columns = {"pf": pf, "beta": beta_of(pf), "cov": cov, "bounded": pf <= 1e-12}
        return xr.Dataset({name: ("year", values) for name, values in columns.items()})

    def intervals_by_rule(self, widths: Sequence[float], shares: Sequence[float]) -> NDArray | None:
        if self._p.amount_corroded != "lognormal":
            return None
        per_width = self.belief.values(["corrosion_per_width"])["corrosion_per_width"].repeat(_SPOTS)
        table, found = self._later if self._p.past_repairs else self._first, []
        for width in widths:
            needed = (self._at_cracking + per_width * width).astype("float32")
            cracked = fitted_tail(np.array([_moments(row / needed).mean(axis=1) for row in table[1:]]).T)
            years = np.searchsorted(np.maximum.accumulate(cracked), shares) + 1
            found.append(np.where(years > len(cracked), LONGEST_INTERVAL, years))
        return np.array(found)
