"""Look for the modes that no chain visited, which R-hat cannot see, and sample each.

Points are tried over the prior's whole range. Short chains, the scouts, start from the most promising.
A scout that ends away from all draws so far, at a density that could matter, is followed up.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kaburi.inference.errors import InputError
from kaburi.inference.graph.densities import log_density
from kaburi.inference.graph.parallel import entropy, ordered_map, stream
from kaburi.inference.posterior.metropolis import random_walks
from kaburi.inference.posterior.modes import VALLEY, Mode, covered, region, weighed
from kaburi.inference.posterior.nuts import run_nuts
from kaburi.inference.posterior.sampler import Sampler

MAX_MODES, MAX_IN_VAIN = 16, 3
NEGLIGIBLE = np.log(1e-15)  # a mode's mass over the greatest
MATTERS = 1e-3  # the share from which a mode's own problems are the posterior's
SLIGHT, SLIGHT_R_HAT, SLIGHT_ESS = 0.01, 1.05, 100  # a share, and the limits for a mode of less
MAX_ERROR = 0.2  # of such a share
WORK, MAX_VALUES = 3e6, 4e6  # array elements: computed for the points of one kind, and held
SCOUTS: dict[str, Any] = {"tune": 60, "draws": 20, "chains": 1, "maxdepth": 5}
FOLLOW_UP: dict[str, Any] = {"tune": 200, "draws": 50, "chains": 2}
WALKERS, _LONGER = 128, 4  # times as many steps, for walks that did not converge


def sample_modes(sampler: Sampler, starts: np.ndarray) -> list[Mode]:
    """The posterior's modes, the greatest first. Where there is one, it is the first run unchanged."""
    first, search = sampler.run(starts), ModeSearch(sampler, [])
    stretches = first.stretches_apart()
    # Chains that converged need not be run again for an excursion, unless it has a mode of its own.
    if not first.problems and not any(
        ModeSearch(sampler, stretches[:1]).stays(x) for x in stretches[1 : 1 + MAX_IN_VAIN]
    ):
        stretches = []
    settled = [search.follow(x, [other for other in stretches if other.apart_from(x)]) for x in stretches]
    unexplained = any(search.is_new(x) for x, known in zip(stretches, settled, strict=True) if not known)
    no_better = not first.problems and (len(search.modes) < 2 or any(mode.problems for mode in search.modes))
    if not search.modes or no_better or unexplained:
        cut_short = first.problems and first.stats.attrs["attempts"] <= sampler.retries
        search.modes = [sampler.run(starts, persist=True) if cut_short else first]
    search.over_the_prior()
    return search.result()


class ModeSearch:
    def __init__(self, sampler: Sampler, modes: Sequence[Mode]) -> None:
        self.sampler, self.latent, self.modes = sampler, sampler.latent, list(modes)
        self.rng = stream(sampler.seed, 1)

    def over_the_prior(self) -> None:
        """Search until a round finds nothing new."""
        count = 0
        while count < len(self.modes) <= MAX_MODES:
            count, points = len(self.modes), []
            n = int(np.clip(WORK / self.latent.cost, 256, 2048))
            for scale in (1.0, 2.5):
                with suppress(InputError):  # the model may be undefined that far out
                    drawn = self.latent.prior_points(n // 2, scale, self.rng)
                    points.append(drawn[:, np.isfinite(self.latent.log_posterior(drawn))])
            prior = np.hstack([self.modes[0].some[:, :1], *points])
            kinds = (prior, self._crossed(prior))
            self.scout(np.hstack([self.beyond_a_valley(x) for x in kinds]), self._far_starts(prior))

    def scout(self, promising: np.ndarray, others: np.ndarray) -> None:
        """Send out the scouts, and follow up those that find something."""
        latent, scouts = self.latent, list[np.ndarray]()
        if promising.size:  # these take steps too small to leave a shallow mode, which NUTS may
            root = np.diag(self.modes[0].sd)
            scouts += list(random_walks(latent, promising, root, self.rng, tune=60, draws=20).swapaxes(0, 1))
        starts = np.hstack([promising[:, :: promising.shape[1] // 6 + 1], others])
        if starts.size and self.sampler.by_nuts:
            each = [(start[:, None], entropy(self.rng)) for start in starts.T]
            scouts += ordered_map(lambda scout: run_nuts(latent, *scout, **SCOUTS)[0], each)
        elif others.size:
            root = np.diag(others.std(axis=1) + self.modes[0].sd)
            scouts += list(random_walks(latent, others, root, self.rng, tune=200, draws=20).swapaxes(0, 1))
        # What a scout drew before it slid into a known mode still counts.
        scouts = [latent.rounded(x)[:, ~covered(self.modes, x, latent.log_posterior(x))] for x in scouts]
        found, in_vain = [Mode(latent, x) for x in scouts if x.shape[1] >= 8], 0
        for scout in sorted(found, key=lambda x: (not x.apart_from(self.modes[0]), -np.median(x.density))):
            if in_vain < MAX_IN_VAIN and not self.follow(scout):
                in_vain += 1

    def stays(self, scout: Mode) -> bool:
        """Whether NUTS or the random walks that start there keep apart from the known modes."""
        if self.sampler.by_nuts and self._followed_up(scout).among(self.modes) < 0.25:
            return True
        return self._by_walks(scout, self.modes) is not None

    def _followed_up(self, scout: Mode) -> Mode:
        return Mode(self.latent, run_nuts(self.latent, scout.some, entropy(self.rng), **FOLLOW_UP)[0])

    def is_new(self, scout: Mode) -> bool:
        return scout.among(self.modes) <= 0.25 and self._mass(scout) >= NEGLIGIBLE

    def follow(self, scout: Mode, rivals: Sequence[Mode] = ()) -> bool:
        """Sample where a scout ended, if that is new. False if the chains only led back to what is known."""
        if len(self.modes) > MAX_MODES or not self.is_new(scout):
            return True
        found, sampler, others = None, self.sampler, [*self.modes, *rivals]
        if sampler.by_nuts:
            longer = self._followed_up(scout)
            if self._mass(longer) < NEGLIGIBLE:
                return True
            if longer.among(others) < 0.25:
                found = sampler.run(longer.some, retry=self._mass(longer) > np.log(MATTERS))
        if found is None or covered(others, found.points, self.latent.log_posterior(found.points)).any():
            found = self._by_walks(scout, others) or found  # NUTS does not stay there
        if found is None or found.among(self.modes) > 0.5:
            return False
        self.modes.append(found)
        return True

    def beyond_a_valley(self, points: np.ndarray) -> np.ndarray:
        """The best of the points from which the way to the nearest draw first leads downhill."""
        density = self.latent.log_posterior(points)
        order = np.argsort(-density)
        order = order[(np.isfinite(density) & ~covered(self.modes, points, density))[order]]
        order = order[: int(np.clip(WORK / self.latent.cost / 8, 64, 512))]
        if not len(order):
            return points[:, order]
        points, density, sd = points[:, order], density[order], self.modes[0].sd[:, None]
        draws, heights = self._cores()
        nearest = ((points / sd).T @ (draws / sd) - 0.5 * ((draws / sd) ** 2).sum(axis=0)).argmax(axis=1)
        ends = np.minimum(density, heights[nearest])
        way = [points + part * (draws[:, nearest] - points) for part in (0.1, 0.3, 0.5, 0.7, 0.9)]
        lowest = self.latent.log_posterior(np.hstack(way)).reshape(len(way), -1).min(axis=0)
        return points[:, lowest < ends - VALLEY][:, :24]

    def result(self, *, persist: bool = True) -> list[Mode]:
        """The modes with their shares. The first holds the problems of them all."""
        modes = [mode for mode in weighed(self.modes, self.rng) if mode.share > np.exp(NEGLIGIBLE)]
        doubts = [min(mode.share * np.exp(min(3 * mode.error, 600)), 1) for mode in modes]
        modes = [self._if_slight(x) if most < SLIGHT else x for x, most in zip(modes, doubts, strict=True)]
        mattering = [mode for mode, doubt in zip(modes, doubts, strict=True) if doubt > MATTERS]
        if persist and sum(map(self._mended, mattering)):
            return self.result(persist=False)
        if len(self.modes) == 1:
            return modes
        shares = ", ".join(f"{mode.share:.3g}" for mode in modes)
        self.sampler.log.append(f"Found {len(self.modes)} separate modes. The shares that count: {shares}.")
        problems = [problem for mode in mattering for problem in mode.problems]
        if len(self.modes) > MAX_MODES:
            problems.append(f"The posterior has more than {MAX_MODES} separate modes, too many to weigh.")
        elif sum(doubts[1:]) * np.exp(min(3 * modes[0].error, 600)) > MATTERS and (
            max(mode.error for mode in mattering) > MAX_ERROR
        ):
            problems.append(f"The posterior has separate modes, and their shares ({shares}) are uncertain.")
        return [replace(modes[0], problems=tuple(dict.fromkeys(problems))), *modes[1:]]

    def _if_slight(self, mode: Mode) -> Mode:
        """It gives the posterior only a few draws, so it needs fewer good ones than the whole does."""
        if not mode.problems:
            return mode
        found = self.sampler.diagnose(mode.points, mode.stats)
        enough = found.r_hat <= SLIGHT_R_HAT and min(found.ess_bulk, found.ess_tail) >= SLIGHT_ESS
        return replace(mode, problems=()) if enough and not found.divergences else mode

    def _mended(self, mode: Mode) -> bool:
        """Sample a mode for longer if it has not converged, as it seemed slight or its chains had parted.
        The new draws take its place if they converge and keep out of the other modes."""
        attempts = mode.stats.attrs.get("attempts", 0)  # none, if it was sampled by walks
        if not mode.problems or attempts > self.sampler.retries:
            return False
        others = [other for other in self.modes if other.stats is not mode.stats]
        if attempts:
            again = self._by_longer_chains(mode, others)
        else:
            again = self._by_walks(mode, others, longer=True) if others else None
        if again is None or again.problems:
            return False
        self.modes = [again if other.stats is mode.stats else other for other in self.modes]
        return True

    def _by_longer_chains(self, mode: Mode, others: list[Mode]) -> Mode | None:
        """With every retry. None if they enter the other modes."""
        found = self.sampler.run(mode.some, persist=True)
        return None if covered(others, found.points, self.latent.log_posterior(found.points)).any() else found

    def _mass(self, scout: Mode) -> float:
        return min((scout.log_mass_over(mode) for mode in self.modes), default=0.0)

    def _cores(self) -> tuple[np.ndarray, np.ndarray]:
        """The likelier half of each mode's draws, and their densities. The rest may lie in a valley."""
        cores = [(mode, mode.density >= np.median(mode.density)) for mode in self.modes]
        return np.hstack([m.some[:, i] for m, i in cores]), np.hstack([m.density[i] for m, i in cores])

    def _crossed(self, prior: np.ndarray) -> np.ndarray:
        """Draws with one coordinate moved over its prior: among many, no prior draw gets the rest right."""
        latent, draws = self.latent, self._cores()[0]
        lengths = np.diff(latent.edges)
        each = max(min(prior.shape[1] // latent.size, 256), 6)
        rows = np.argsort(np.repeat(lengths, lengths), kind="stable")[
            : int(MAX_VALUES / each / latent.size) + 1
        ]
        values = np.quantile(prior[rows], (np.arange(each) + 0.5) / each, axis=1, method="nearest")
        points = draws[:, self.rng.integers(draws.shape[1], size=values.size)]
        points[np.tile(rows, each), np.arange(values.size)] = values.ravel()
        return points

    def _far_starts(self, prior: np.ndarray) -> np.ndarray:
        """Prior draws, away from the draws so far: the likeliest, those that suit the data best, and any."""
        model, density = self.latent.model, self.latent.log_posterior(prior)
        outside = ~covered(self.modes, prior, density)
        if not outside.any():
            return prior[:, :0]
        prior, density, each = prior[:, outside], density[outside], 2 if self.sampler.by_nuts else 8
        data = [term.name for term in (*model.observed_RVs, *model.potentials)]
        fit = sum(log_density(model, self.latent.draws(prior), data).values(), np.zeros(len(density)))
        scores = (density, fit, self.rng.random(len(density)))
        return prior[:, np.unique([np.argsort(-score)[:each] for score in scores])]

    def _by_walks(self, scout: Mode, others: list[Mode], *, longer: bool = False) -> Mode | None:
        """Draws by random walks that are kept from the other modes. None if the way to those is open."""
        latent, settings = self.latent, self.sampler.settings
        if not all(map(scout.apart_from, others)):
            return None
        # A scout's few draws may have hardly moved, so the first walks are not held to its spread.
        sd = np.max([mode.sd for mode in (scout, *others)], axis=0)[:, None]
        starts = scout.points[:, self.rng.integers(scout.points.shape[1], size=WALKERS)]
        walks = random_walks(latent, starts, np.diag(sd[:, 0]), self.rng, tune=60, draws=8, thin=4)
        points = latent.rounded(walks.reshape(latent.size, -1))
        gaps = [(((points - m.points.mean(axis=1)[:, None]) / sd) ** 2).sum(axis=0) for m in (scout, *others)]
        if (stayed := np.argmin(gaps, axis=0) == 0).sum() < WALKERS / 2:
            return None
        n, found = settings["chains"] * settings["draws"], Mode(latent, points[:, stayed])
        for draws, last in ((8, False), (-(-n // WALKERS), True)):
            slight = found.rough_log_mass < max(mode.rough_log_mass for mode in others) + np.log(MATTERS)
            thin = int(np.clip(4 * latent.size, 8, 12 if slight and not longer else 60))
            thin = thin * (_LONGER if longer else 1) if last else 4
            root, within = found.root, [found, *others]
            if not len(own := np.flatnonzero(region(within, found.points) == 0)):
                return None
            starts = found.points[:, self.rng.choice(own, WALKERS)]
            walks = random_walks(
                latent, starts, root, self.rng, tune=60, draws=draws, thin=thin, within=within
            )
            found = Mode(latent, latent.rounded(walks.reshape(latent.size, -1)))
            if not all(map(found.apart_from, others)):
                return None
        points = found.points[:, np.arange(n) * found.points.shape[1] // n]
        stats = xr.Dataset(
            {"diverging": (("chain", "draw"), np.zeros((settings["chains"], settings["draws"]), bool))}
        )
        return Mode(latent, points, stats, self.sampler.diagnose(points, stats).problems)
