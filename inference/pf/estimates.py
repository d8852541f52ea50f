"""Failure probabilities with their errors, and the running sums that they come from."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special

from kaburi.inference.pf.limit_state import SEGMENTS

Z95 = 1.959964


@dataclass
class Estimate:
    """One value for each entry of g. Where ``bounded``, ``pf`` is an upper bound and ``cov`` is NaN."""

    pf: np.ndarray
    cov: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    bounded: np.ndarray
    trusted: np.ndarray  # False where a check failed, whatever the cov

    @classmethod
    def from_cov(cls, pf: np.ndarray, cov: np.ndarray, quantile: float = Z95) -> "Estimate":
        """With an interval that is symmetric in log Pf, as befits a positive, skewed estimate."""
        pf, cov = np.minimum(np.atleast_1d(pf), 1.0), np.atleast_1d(cov).astype(float)
        factor = np.exp(np.minimum(quantile * cov, 50))
        return cls(pf, cov, pf / factor, np.minimum(pf * factor, 1), pf <= 0, np.ones(len(pf), bool))

    @classmethod
    def from_bound(cls, bound: np.ndarray) -> "Estimate":
        pf = np.minimum(np.atleast_1d(bound), 1.0)
        return cls(pf, pf * np.nan, pf * 0, pf.copy(), np.ones(len(pf), bool), np.ones(len(pf), bool))

    @classmethod
    def certain(cls, failed: np.ndarray) -> "Estimate":
        """For a g that is not random. A safe entry gets the least bound that has a finite beta."""
        pf = np.where(failed, 1.0, 1e-300)
        return cls(pf, np.where(failed, 0, np.nan), failed * 1.0, pf.copy(), ~failed, np.ones(len(pf), bool))

    def take(self, index: np.ndarray) -> "Estimate":
        return Estimate(*(getattr(self, field.name)[index] for field in fields(self)))

    def put(self, index: np.ndarray, other: "Estimate") -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)

    def settled(self, target_cov: float, min_pf: float | None) -> np.ndarray:
        """Where the estimate is as precise as asked, or known to be too small to matter."""
        return (self.cov <= target_cov) | (self.upper <= (min_pf or 0))

    def conflicts(self, other: "Estimate", sigmas: float = 3.5) -> np.ndarray:
        """Where two estimates are further apart than their errors allow."""
        with np.errstate(all="ignore"):
            gap = np.log(self.pf / other.pf)
            # A cov near 1 means a single lucky point, whose error is far from lognormal.
            errors = (np.where(cov > 0.9, 2.5 * cov, cov) for cov in (self.cov, other.cov))
            apart = np.abs(gap) > sigmas * np.hypot(*errors)
        above_other = other.bounded & (self.lower > 3 * other.upper)
        return apart | above_other | (self.bounded & (other.lower > 3 * self.upper))

    def stretched(self, factor: float) -> "Estimate":
        """With the cov and the interval wider by a factor."""
        lower, upper = (self.pf * (limit / self.pf) ** factor for limit in (self.lower, self.upper))
        return Estimate(self.pf, self.cov * factor, lower, np.minimum(upper, 1), self.bounded, self.trusted)

    def widened(self, other: "Estimate") -> "Estimate":
        """This estimate, distrusted, with an interval that spans both."""
        lower, upper = np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper)
        spread = np.log(upper / np.where(lower > 0, lower, np.minimum(self.pf, other.pf))) / (2 * Z95)
        cov = np.where(self.bounded, np.nan, np.fmax(self.cov, spread))
        return Estimate(self.pf, cov, lower, upper, self.bounded, np.zeros(len(cov), bool))


@dataclass
class FailureSums:
    """Sums over n draws of the weighted failure indicator of each entry."""

    n: int
    failures: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    by_segment: np.ndarray | None  # given data: the total for each stretch of the chains
    visits: np.ndarray | None  # and, for plain draws, how many each stretch had

    @classmethod
    def of(cls, failed: np.ndarray, weights: np.ndarray | None, segments: np.ndarray | None) -> "FailureSums":
        n = failed.shape[1]
        failures = np.array([np.count_nonzero(row) for row in failed], dtype=float)
        total, squares, by_segment, visits = failures, failures, None, None
        if weights is not None:
            total, squares = np.einsum("en,n->e", failed, weights), np.einsum("en,n->e", failed, weights**2)
        if segments is not None:
            by_segment = np.zeros((len(failed), SEGMENTS))
            for i in np.flatnonzero(failures):
                hit = np.flatnonzero(failed[i])
                by_segment[i] = np.bincount(
                    segments[hit], None if weights is None else weights[hit], SEGMENTS
                )
            visits = np.bincount(segments, minlength=SEGMENTS) if weights is None else None
        return cls(n, failures, total, squares, by_segment, visits)

    def __add__(self, other: "FailureSums") -> "FailureSums":
        pairs = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return FailureSums(*(None if a is None else a + b for a, b in pairs))  # type: ignore[arg-type]

    def with_one_more_failure(self) -> "FailureSums":
        return replace(self, total=self.total + 1)

    @property
    def pf(self) -> np.ndarray:
        return self.total / self.n

    @property
    def sampling_cov(self) -> np.ndarray:
        """The error that more evaluations would reduce; infinite where nothing failed."""
        with np.errstate(all="ignore"):
            variance = np.maximum(self.squares / self.total**2 - 1 / self.n, 0)
        return np.where(self.total > 0, np.sqrt(variance), np.inf)

    @property
    def cov(self) -> np.ndarray:
        """The whole error, with that of the posterior's draws."""
        if self.by_segment is None:
            return self.sampling_cov
        share = 1 / SEGMENTS if self.visits is None else self.visits / self.n
        residuals = self.by_segment - self.total[:, None] * share
        with np.errstate(all="ignore"):
            between = np.sqrt((residuals**2).sum(axis=1) * SEGMENTS / (SEGMENTS - 1)) / self.total
        return np.fmax(between, self.sampling_cov)

    def estimate(self) -> Estimate:
        return Estimate.from_cov(self.pf, self.cov, Z95 if self.by_segment is None else 2.04)

    def binomial(self, independent: float = np.inf) -> Estimate:
        """For plain draws, of which at most ``independent`` differ: Jeffreys' interval, or a bound."""
        n, k, cov = min(self.n, independent), self.failures, self.cov
        with np.errstate(all="ignore"):
            effective = np.where((k > 0) & (k < self.n), (1 - self.pf) / (self.pf * cov**2), n)
        a, b = self.pf * effective + 0.5, (1 - self.pf) * effective + 0.5
        lower, upper = special.betaincinv(a, b, 0.025), special.betaincinv(a, b, 0.975)
        bound = -np.expm1(np.log(0.05) / n)
        lower[k == self.n], upper[k == self.n] = 1 - bound, 1.0
        result = Estimate(self.pf, cov, lower, upper, k == 0, np.ones(len(k), bool))
        result.put(k == 0, Estimate.from_bound(np.array([bound])))
        return result
